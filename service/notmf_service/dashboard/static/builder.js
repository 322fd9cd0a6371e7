// Making, editing and deleting a corridor.

import { changeView } from "./address.js";
import { beginDraft, drafted, setDraft } from "./draft.js";
import { byId } from "./elements.js";
import { nameIn, requireFree, save, suggestName } from "./saving.js";

let shown;

export function showBuilder(snapshot, corridors, chosen) {
  shown = { corridors, chosen };
  const draft = drafted();
  byId("builder").hidden = draft?.kind !== "corridor";
  byId("delete").hidden = !draft?.original;
  if (draft?.kind === "corridor") suggestName("corridor-name", draft.original?.name ?? nameFor(draft.ids, snapshot.segments));
}

/** Names a run of segments by its first road and its last. */
export function nameFor(ids, { streets, rows }) {
  const ends = ids.length ? [ids[0], ids.at(-1)].map((id) => streets[rows.get(id)] ?? id) : ["Name"];
  return [...new Set(ends)].join(" to ");
}

function begin(original) {
  byId("corridor-name").value = original?.name ?? "";
  byId("alert-ratio").value = original?.alert_ratio ?? byId("alert-ratio").defaultValue;
  beginDraft({ kind: "corridor", ids: original?.segments ?? [], original });
}

async function put(send) {
  const { network, ids, original } = drafted();
  const name = nameIn("corridor-name");
  if (!ids.length) throw new Error("choose a segment first");
  if (name !== original?.name) requireFree(name, shown.corridors);
  const body = { segments: ids, alert_ratio: byId("alert-ratio").valueAsNumber, alert_within_minutes: original?.alert_within_minutes };
  const saved = await send("PUT", [network, "corridors", name], body);
  if (original && original.name !== saved.name) await send("DELETE", [network, "corridors", original.name]);
  changeView({ corridor: saved.name, from: null, to: null });
  setDraft(null);
}

async function remove(send) {
  const { network, original } = drafted();
  await send("DELETE", [network, "corridors", original.name]);
  setDraft(null);
}

byId("build").addEventListener("click", () => begin());
byId("edit").addEventListener("click", () => begin(shown.chosen));
byId("delete").addEventListener("click", () => confirm(`Delete the corridor ${drafted().original.name}?`) && save(remove));
byId("builder").addEventListener("submit", (event) => {
  event.preventDefault();
  save(put);
});
