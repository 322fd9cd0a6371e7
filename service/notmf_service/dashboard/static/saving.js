// Sends a change to the server, and asks for a write key if the server wants one.

import { keepKey, send } from "./api.js";
import { announce, byId } from "./elements.js";
import { plain } from "./wording.js";

let retry;

/** `change` gets a function to send its requests with. It is run again once a key is entered. */
export async function save(change, key) {
  try {
    await change((method, path, body) => send(method, path, body, key));
  } catch (error) {
    const needsKey = error.status === 401 || error.status === 403;
    announce("refusal", needsKey ? "Saving takes a write key." : `Not saved. ${plain(error.message)}.`);
    byId("unlock").hidden = !needsKey;
    if (needsKey) byId("write-key").focus();
    retry = change;
    return;
  }
  if (key) keepKey(key);
  dismissRefusal();
  dispatchEvent(new Event("networkchange"));
}

export function dismissRefusal() {
  announce("refusal", "");
  byId("unlock").reset();
  byId("unlock").hidden = true;
}

/** Saving under a name that is in use would replace what has it, so that is refused. */
export function requireFree(name, others) {
  if (others.some((other) => other.name === name)) throw new Error(`the name ${name} is taken`);
}

/** The name typed in a field, or else the one that the field suggests. */
export const nameIn = (id) => (byId(id).value.trim() || byId(id).placeholder).normalize();

export function suggestName(id, name) {
  byId(id).placeholder = [...name.replaceAll("/", " ")].slice(0, 64).join("").trim();
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  save(retry, byId("write-key").value.trim());
});
