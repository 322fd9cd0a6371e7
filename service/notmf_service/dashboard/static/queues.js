// The queues at the slider's time, with the unusual ones first.

import { byId, html, refill, write } from "./elements.js";
import { zoomTo } from "./map.js";
import { segmentRows } from "./rankings.js";
import { iso } from "./snapshot.js";
import { count, distance, minutes, plain } from "./wording.js";

const ROWS = 30;
let listed = [];

/** Gives the first `queues` and counts of them all, or none and the `reason` why they cannot be found. */
export async function loadQueues({ ask, segments, clock }, { instant }) {
  if (!segments.hasLengths) return { queues: [], reason: "Give the segments lengths or lines to see queues." };
  try {
    const { queues } = await ask("queues", { at: iso(instant) });
    const unusual = queues.filter((queue) => !queue.is_typical).length;
    return { queues: queues.toSorted((a, b) => a.is_typical - b.is_typical).slice(0, ROWS), total: queues.length, unusual };
  } catch (error) {
    if (![409, 413, 422, 429].includes(error.status)) throw error;
    return { queues: [], reason: `${plain(error.message, clock)}.` };
  }
}

/** Where queues cannot be found, the slowest segments take their place. */
export function showQueues(snapshot, { instant }, { queues, total, unusual, reason }, slowest, corridors) {
  listed = queues;
  write("queues-title", `${reason ? "Slowest" : "Queues"} at ${snapshot.clock.time(instant)}`);
  write("queues-note", reason ?? (total ? `${count(total)} in all, ${count(unusual)} unusual${total > ROWS ? `. The first ${ROWS} are shown.` : ""}` : ""));
  if (reason) return refill("queues", segmentRows(snapshot, slowest));
  const { segments } = snapshot;
  const rows = queues.map((queue) => rowOf(queue, mainRoadOf(queue, segments) ?? roadOf(queue, segments, corridors), snapshot, instant));
  refill("queues", rows.length ? rows : [html("li", { class: "none" }, "There are no queues.")]);
}

/** The named road that holds most of a queue's length, since its head may stand on a side road. */
function mainRoadOf({ segment_ids }, { rows, streets, labels, lengths }) {
  const named = segment_ids.map((id) => rows.get(id)).filter((row) => streets[row]);
  const lengthOf = (some) => some.reduce((total, row) => total + lengths[row], 0);
  const [main] = [...Map.groupBy(named, (row) => streets[row]).values()].sort((a, b) => lengthOf(b) - lengthOf(a));
  return main && labels[main[main.length >> 1]];
}

/** The road at a queue's head. A head with no name goes by a name nearby, or else by its corridor. */
export function roadOf({ head, name }, { labels, rows }, corridors) {
  const label = labels[rows.get(head)] ?? head;
  if (label !== head) return label;
  const corridor = corridors.find(({ segments }) => segments.includes(head));
  return name ?? (corridor ? `${corridor.name} at ${head}` : head);
}

function rowOf(queue, road, { clock, settings: { unit } }, instant) {
  const when = (at) => (clock.date(at) === clock.date(instant) ? clock.time(at) : `${clock.weekday(at)} ${clock.time(at)}`);
  const size = `${distance(queue.length_m, unit)} at ${queue.speed.toFixed(0)} ${unit}`;
  const end = queue.clears ? `clears ${when(queue.clears)}` : "no end in sight";
  return html("li", {}, html("button", { class: queue.is_typical ? "queue" : "queue unusual", "data-segment": queue.head, title: road },
    html("b", { class: "clipped" }, road),
    html("b", {}, `+${minutes(queue.delay_seconds)} min`),
    html("span", { class: "note" }, html("em", {}, queue.is_typical ? "Typical" : "Unusual"), ` · ${size}`),
    html("span", { class: "note" }, `Since ${when(queue.since)}, ${end}`)));
}

byId("queues").addEventListener("click", ({ target }) => {
  const queue = listed.find(({ head }) => head === target.closest("button")?.dataset.segment);
  if (queue) zoomTo(queue.segment_ids);
});
