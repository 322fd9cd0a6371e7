// Where queues have formed most. A ranking reads weeks of speeds, so it is asked for only while
// its panel is in sight, and once for each hour of readings.

import { get } from "./api.js";
import { byId, html, refill, write } from "./elements.js";
import { roadOf } from "./queues.js";
import { count, distance, duration, plain } from "./wording.js";

const ROWS = 20;
const HOUR = 3_600_000;
let wanted, asked, isInSight;

/** Corridors join the segments that are points, so the ranking depends on them too. */
export function showBottlenecks(snapshot, corridors) {
  const { segments, origin } = snapshot;
  if (wanted?.snapshot.name !== snapshot.name) asked = null;
  wanted = { snapshot, corridors, key: [segments.edition, Math.floor(origin / HOUR), corridors.map((each) => each.segments)].join() };
  load();
}

async function load() {
  if (!isInSight || !wanted || wanted.key === asked) return;
  const { key, corridors, snapshot: { name, segments, clock, settings } } = wanted;
  const show = (note, rows, otherwise) => {
    if (asked !== key) return;
    write("bottlenecks-note", note);
    refill("bottlenecks", rows.length ? rows : [html("li", { class: "none" }, otherwise)]);
  };
  asked = key;
  if (!segments.hasLengths) return show("", [], "Give the segments lengths or lines to rank bottlenecks.");
  try {
    const { start, bottlenecks } = await get([name, "bottlenecks"], { limit: ROWS });
    const rows = bottlenecks.map((each) => rowOf(each, roadOf(each, segments, corridors), settings.unit));
    show(`Ranked by length times duration, since ${clock.full(start)}`, rows, "The readings show no queues.");
  } catch (error) {
    show("", [], `The ranking could not be loaded. ${plain(error.message, clock)}.`);
  }
}

function rowOf({ head, occurrences, minutes, mean_length_m }, road, unit) {
  const queues = `${count(occurrences)} ${occurrences === 1 ? "queue" : "queues"}`;
  return html("li", {}, html("button", { class: "queue", "data-segment": head },
    html("b", { class: "clipped" }, road),
    html("b", {}, duration(minutes)),
    html("span", { class: "note" }, `${queues}, ${distance(mean_length_m, unit)} long on average`)));
}

new IntersectionObserver((entries) => {
  isInSight = entries.at(-1).isIntersecting;
  // A ranking that failed is tried again when the panel comes back into sight.
  if (!isInSight && !byId("bottlenecks-note").textContent) asked = null;
  load();
}).observe(byId("bottlenecks"));
