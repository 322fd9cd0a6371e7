// The search box: segments by part of a name or an id, with an exact id first.

import { byId, html } from "./elements.js";

const MOST_MATCHES = 8;
const [box, list] = [byId("search"), byId("matches")];
let segments;
let matches = [];
let active = 0;

export function searchIn(searched) {
  segments = searched;
}

function find(text) {
  const { ids, labels, rows } = segments;
  const part = text.trim().toLowerCase();
  const found = new Set(rows.has(text) ? [rows.get(text)] : []);
  for (let row = 0; part && row < ids.length && found.size < MOST_MATCHES; row++) {
    if (labels[row].toLowerCase().includes(part) || ids[row].toLowerCase().includes(part)) found.add(row);
  }
  return [...found].map((row) => ({ id: ids[row], label: labels[row] }));
}

function show(open) {
  const options = matches.map(({ id, label }, index) =>
    html("li", { id: `match-${index}`, role: "option", "aria-selected": index === active, "data-segment": id },
      html("span", { class: "clipped" }, label),
      html("span", { class: "note clipped" }, label === id ? "" : id)));
  list.replaceChildren(...(options.length ? options : [html("li", {}, "No segment matches.")]));
  list.hidden = !open;
  box.setAttribute("aria-expanded", open);
  box.setAttribute("aria-activedescendant", open && options.length ? options[active].id : "");
}

function refresh() {
  [matches, active] = [find(box.value), 0];
  show(box.value !== "");
}

box.addEventListener("input", refresh);
box.addEventListener("focus", refresh);
box.addEventListener("blur", () => show(false));
box.addEventListener("keydown", (event) => {
  const move = { ArrowDown: 1, ArrowUp: -1, Enter: 0 }[event.key];
  if (move === undefined || !matches.length) return;
  event.preventDefault();
  active = (active + move + matches.length) % matches.length;
  if (!move) dispatchEvent(new CustomEvent("segmentchosen", { detail: matches[active].id }));
  show(move !== 0);
});

// The box keeps the focus, or its blur would close the list before the click lands.
list.addEventListener("mousedown", (event) => event.preventDefault());
list.addEventListener("click", () => show(false));
