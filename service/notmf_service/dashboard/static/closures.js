// Closures: drawing one, listing those that are not over, and ending one. Each acts at the slider's time.

import { nameFor } from "./builder.js";
import { beginDraft, drafted, setDraft } from "./draft.js";
import { byId, html, refill } from "./elements.js";
import { nameIn, requireFree, save, suggestName } from "./saving.js";
import { iso } from "./snapshot.js";

const HOUR = 3_600_000;
let shown;

export function showClosures({ name: network, segments, clock }, { instant }, closures) {
  shown = { network, instant, closures };
  const draft = drafted();
  byId("closer").hidden = draft?.kind !== "closure";
  if (draft?.kind === "closure") {
    suggestName("closure-name", draft.ids.length ? `${clock.dayAndTime(instant)} ${nameFor(draft.ids, segments)}` : "Name");
  }
  refill("closures", closures.filter(({ end }) => Date.parse(end) > instant).map(({ name, start, end }) => {
    const hasBegun = Date.parse(start) <= instant;
    const action = hasBegun ? "End" : "Remove";
    return html("li", {},
      html("b", { class: "clipped" }, name),
      html("span", { class: "note" }, `Closed ${hasBegun ? "" : `from ${clock.dayAndTime(start)} `}until ${clock.dayAndTime(end)}`),
      html("button", { "data-closure": name, "aria-label": `${action} ${name}` }, action));
  }));
}

async function close(send) {
  const { network, instant, closures } = shown;
  const [name, segments] = [nameIn("closure-name"), drafted().ids];
  if (!segments.length) throw new Error("choose a segment first");
  requireFree(name, closures);
  await send("PUT", [network, "closures", name], { segments, start: iso(instant), end: iso(instant + HOUR * byId("closure-hours").valueAsNumber) });
  byId("closer").reset();
  setDraft(null);
}

/** The time that it has lasted stays on record. One that has lasted no time is deleted. */
function end(send, { name, segments, start }) {
  const path = [shown.network, "closures", name];
  return Date.parse(start) < shown.instant ? send("PUT", path, { segments, start, end: iso(shown.instant) }) : send("DELETE", path);
}

byId("close-road").addEventListener("click", () => beginDraft({ kind: "closure" }));
byId("closer").addEventListener("submit", (event) => {
  event.preventDefault();
  save(close);
});
byId("closures").addEventListener("click", ({ target }) => {
  const closure = shown.closures.find(({ name }) => name === target.dataset.closure);
  if (closure) save((send) => end(send, closure));
});
