// Building a corridor: segments are chosen in driving order, named, and saved with a write key.

import { changeView, currentView } from "./address.js";
import { keepKey, send } from "./api.js";
import { byId, write } from "./elements.js";
import { plain } from "./wording.js";

let draft = null;

/** The ids so far, or null while no corridor is being built. */
export const drafted = () => (draft && draft.network === currentView().network ? draft.ids : null);

/** Choosing the last one again takes it back. */
export function addToDraft(id) {
  setDraft(id === draft.ids.at(-1) ? draft.ids.slice(0, -1) : [...draft.ids, id]);
}

function setDraft(ids) {
  draft = ids && { ids, network: currentView().network };
  dispatchEvent(new Event("draftchange"));
}

async function save() {
  const name = byId("corridor-name").value.trim().normalize();
  const key = byId("write-key").value.trim() || undefined;
  try {
    await send("PUT", [draft.network, "corridors", name], { segments: draft.ids }, key);
  } catch (error) {
    const needsKey = error.status === 401 || error.status === 403;
    write("trip-facts", needsKey ? "Saving takes a write key." : `Not saved. ${plain(error.message)}`);
    if (needsKey) Object.assign(byId("write-key"), { hidden: false }).focus();
    return;
  }
  if (key) keepKey(key);
  byId("builder").reset();
  byId("write-key").hidden = true;
  changeView({ corridor: name });
  setDraft(null);
  dispatchEvent(new Event("networkchange"));
}

byId("build").addEventListener("click", () => {
  setDraft([]);
  byId(byId("atlas").hidden ? "search" : "map").focus();
});
byId("undo").addEventListener("click", () => setDraft(draft.ids.slice(0, -1)));
byId("cancel").addEventListener("click", () => setDraft(null));
byId("builder").addEventListener("submit", (event) => {
  event.preventDefault();
  if (draft.ids.length) save();
});
