// What is being clicked out on the map: a route's two ends, or the segments of a corridor or a closure.

import { currentView } from "./address.js";
import { byId } from "./elements.js";
import { dismissRefusal } from "./saving.js";

let draft = null;

/** Its `kind` is route, corridor or closure, and `ids` has the segments so far. Null if there is none. */
export const drafted = () => (draft?.network === currentView().network ? draft : null);

export function setDraft(next) {
  draft = next && { ids: [], ...next, network: currentView().network };
  dismissRefusal();
  dispatchEvent(new Event("draftchange"));
}

export function beginDraft(first) {
  setDraft(first);
  byId(byId("atlas").hidden ? "search" : "map").focus();
}

/** Choosing a segment again takes it out. */
export function addToDraft(id) {
  setDraft({ ...draft, ids: draft.ids.includes(id) ? draft.ids.filter((each) => each !== id) : [...draft.ids, id] });
}

byId("undo").addEventListener("click", () => setDraft({ ...draft, ids: draft.ids.slice(0, -1) }));
byId("cancel").addEventListener("click", () => setDraft(null));
