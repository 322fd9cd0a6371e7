// Shows a snapshot through the view in the address bar.

import { showAccuracy } from "./accuracy.js";
import { changeView, currentView } from "./address.js";
import { showAttention } from "./attention.js";
import { addToDraft, drafted } from "./builder.js";
import { showCorridor } from "./corridor.js";
import { byId } from "./elements.js";
import { showCoverage } from "./health.js";
import { showHeat } from "./heat.js";
import { showMap } from "./map.js";
import { ranked, showRankings } from "./rankings.js";
import { searchIn } from "./search.js";
import { showSegment } from "./segment.js";
import { showTimeline, stepDrawn } from "./timeline.js";

let latest, drawing, firstSlowest;
let outdated = false;

/** One drawing runs at a time, so a dragged slider skips the steps that it has already left. */
export function showBoard(snapshot) {
  latest = snapshot;
  outdated = true;
  drawing ??= catchUp().finally(() => (drawing = null));
  return drawing;
}

async function catchUp() {
  byId("stage").setAttribute("aria-busy", true);
  while (outdated) {
    outdated = false;
    await draw(latest, currentView());
  }
  byId("stage").setAttribute("aria-busy", false);
  stepDrawn();
}

async function draw(snapshot, view) {
  const { segments, ask } = snapshot;
  byId("atlas").hidden = !segments.hasMap;
  byId("heat").hidden = segments.hasMap;
  searchIn(segments);
  const [period, { corridors }, { closures }] = await Promise.all([snapshot.periodOf(view), ask("corridors"), ask("closures")]);
  if (outdated) return;
  showTimeline(snapshot, period, closures);

  const frame = await snapshot.frameOf(period);
  const slowest = ranked(frame.speeds, segments.freeFlow);
  // With none selected, the one that was slowest on arrival stays, so that play does not jump about.
  if (firstSlowest?.segments !== segments) firstSlowest = { segments, id: segments.ids[slowest[0]?.row ?? 0] };
  const id = view.segment ?? firstSlowest.id;
  const corridor = corridors.find(({ name }) => name === view.corridor) ?? corridors.toSorted((a, b) => delay(b) - delay(a))[0];
  if (corridor && !view.corridor) changeView({ corridor: corridor.name });
  if (segments.hasMap) {
    const marked = (drafted() ?? [id, ...(corridor?.segments ?? [])]).map((each) => segments.rows.get(each));
    showMap(snapshot, frame, { marked, reveal: segments.rows.get(drafted()?.at(-1) ?? view.segment) });
  }
  await Promise.all([
    segments.hasMap || showHeat(snapshot, period, slowest),
    showAttention(snapshot, period),
    showRankings(snapshot, period, frame, slowest),
    showSegment(snapshot, period, id),
    showCorridor(snapshot, period, corridors, corridor),
    showCoverage(snapshot, period),
    showAccuracy(snapshot, period),
  ]);
  for (const button of document.querySelectorAll("button[data-segment]")) {
    button.setAttribute("aria-current", button.dataset.segment === id);
  }
}

const delay = ({ seconds, free_flow_seconds }) => seconds / free_flow_seconds || 0;

addEventListener("segmentchosen", ({ detail }) => (drafted() ? addToDraft(detail) : changeView({ segment: detail })));
document.addEventListener("click", ({ target }) => {
  const { segment, corridor } = target.closest("[data-segment], [data-corridor]")?.dataset ?? {};
  if (segment !== undefined) dispatchEvent(new CustomEvent("segmentchosen", { detail: segment }));
  if (corridor !== undefined) changeView({ corridor });
});
