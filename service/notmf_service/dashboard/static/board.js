// Shows a snapshot through the view in the address bar.

import { showAccuracy } from "./accuracy.js";
import { changeView, currentView } from "./address.js";
import "./appearance.js";
import { showAttention } from "./attention.js";
import { showBottlenecks } from "./bottlenecks.js";
import { showClosures } from "./closures.js";
import { showCorridor } from "./corridor.js";
import { addToDraft, drafted } from "./draft.js";
import { byId } from "./elements.js";
import { showCoverage } from "./health.js";
import { showHeat } from "./heat.js";
import { showMap } from "./map.js";
import { loadQueues, showQueues } from "./queues.js";
import { ranked, showSurprises } from "./rankings.js";
import { searchIn } from "./search.js";
import { showSegment } from "./segment.js";
import { showTimeline, stepDrawn } from "./timeline.js";

let latest, drawing, onArrival;
let outdated = false;

/** One drawing runs at a time, so a dragged slider skips the steps that it has already left. */
export function showBoard(snapshot) {
  if (latest?.name !== snapshot.name) clearPanels();
  latest = snapshot;
  outdated = true;
  drawing ??= catchUp().finally(() => (drawing = null));
  return drawing;
}

/** An empty panel says that it is loading, so one network's figures never stand under another's name. */
function clearPanels() {
  for (const part of byId("board").querySelectorAll(".ranking, .chart, p.note, #heat-rows, #score-rows, #closures, #segment-name")) part.replaceChildren();
  byId("map-wait").hidden = false;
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
  byId("atlas").hidden = byId("map-key").hidden = !segments.hasMap;
  byId("heat").hidden = segments.hasMap;
  searchIn(segments);
  const [period, { corridors }, { closures }] = await Promise.all([snapshot.periodOf(view), ask("corridors"), ask("closures")]);
  if (outdated) return;
  showTimeline(snapshot, period, closures);
  showClosures(snapshot, period, closures);

  const [frame, found] = await Promise.all([snapshot.frameOf(period), loadQueues(snapshot, period)]);
  const slowest = ranked(frame.speeds, segments.freeFlow);
  // With none selected, the first queue's head or the slowest segment on arrival stays, so that play does not jump about.
  if (onArrival?.segments !== segments) onArrival = { segments, id: found.queues[0]?.head ?? segments.ids[slowest[0]?.row ?? 0] };
  const id = view.segment ?? onArrival.id;
  const corridor = corridors.find(({ name }) => name === view.corridor) ?? corridors.toSorted((a, b) => delay(b) - delay(a))[0];
  if (corridor && !view.corridor) changeView({ corridor: corridor.name });
  if (segments.hasMap) {
    const chosen = drafted()?.ids;
    const selected = found.queues.find(({ head }) => head === id)?.segment_ids ?? [id];
    const marked = chosen ?? [...selected, ...(view.to ? [] : corridor?.segments ?? [])];
    const queued = found.queues.flatMap((queue) => queue.segment_ids);
    showMap(snapshot, frame, { marked, queued, reveal: chosen?.at(-1) ?? view.segment });
  }
  byId("map-wait").hidden = true;
  byId("map-key").classList.toggle("ahead", !period.isPast);
  showQueues(snapshot, period, found, slowest, corridors);
  showBottlenecks(snapshot, corridors);
  await Promise.all([
    segments.hasMap || showHeat(snapshot, period, slowest),
    showAttention(snapshot, period),
    showSurprises(snapshot, period, frame),
    showSegment(snapshot, period, id),
    showCorridor(snapshot, period, view, corridors, corridor),
    showCoverage(snapshot, period),
    showAccuracy(snapshot, period),
  ]);
  for (const button of document.querySelectorAll("button[data-segment]")) {
    button.setAttribute("aria-current", button.dataset.segment === id);
  }
}

const delay = ({ seconds, free_flow_seconds }) => seconds / free_flow_seconds || 0;

addEventListener("segmentchosen", ({ detail }) => (drafted() && drafted().kind !== "route" ? addToDraft(detail) : changeView({ segment: detail })));
document.addEventListener("click", ({ target }) => {
  const { segment, corridor } = target.closest("[data-segment], [data-corridor]")?.dataset ?? {};
  if (segment !== undefined) dispatchEvent(new CustomEvent("segmentchosen", { detail: segment }));
  if (corridor !== undefined) changeView({ corridor, from: null, to: null });
});
