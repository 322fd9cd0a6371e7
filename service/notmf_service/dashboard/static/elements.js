// Builds the page's nodes. Strings become text nodes, so users' text is never parsed as markup.

// Leaflet writes its scale as markup, so it imports after this. Whatever holds a tag is dropped.
globalThis.trustedTypes?.createPolicy("default", { createHTML: (text) => (text.includes("<") ? "" : text) });

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function filled(node, { style = {}, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const [name, value] of Object.entries(style)) node.style.setProperty(name, value);
  node.append(...children);
  return node;
}

/** Sets text only if it differs, since screen readers announce every change to an alert. */
export function write(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function announce(id, text) {
  write(id, text);
  byId(id).hidden = !text;
}

const isSame = (row, old) => !row.querySelector("canvas") && row.outerHTML === old.outerHTML.replaceAll(/ aria-current="\w+"/g, "");

/** Replaces a list of segments, and keeps the keyboard's place in it. */
export function refill(id, rows) {
  const list = byId(id);
  if (list.children.length === rows.length && rows.every((row, index) => isSame(row, list.children[index]))) return;
  const focused = list.contains(document.activeElement) && document.activeElement.dataset.segment;
  list.replaceChildren(...rows);
  if (!focused) return;
  const buttons = [...list.querySelectorAll("button")];
  const same = buttons.find((button) => button.dataset.segment === focused);
  (same ?? buttons[0])?.focus({ preventScroll: true });
}
