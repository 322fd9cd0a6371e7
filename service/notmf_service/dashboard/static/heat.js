// Segments against time: in the map's place where there is no geometry, and along a corridor.

import { byId, html, refill, write } from "./elements.js";
import { banding } from "./scale.js";
import { count } from "./wording.js";

const MOST_ROWS = 60;

export async function showHeat(snapshot, period, slowest) {
  const { segments } = snapshot;
  // In the order of their ids, so that rows stay put while the time moves.
  const rows = slowest.slice(0, MOST_ROWS).map(({ row }) => row).sort((a, b) => a - b);
  const series = await snapshot.seriesOf(rows.map((row) => segments.ids[row]), period);
  refill("heat-rows", rows.map((row) => html("button", { "data-segment": segments.ids[row] },
    html("span", { class: "clipped" }, segments.labels[row]),
    html("span", { class: "strip" }, strip(series.get(segments.ids[row]), segments.freeFlow[row])))));
  const which = rows.length < slowest.length ? `The ${rows.length} slowest of ${count(slowest.length)} segments` : "Every segment";
  write("heat-note", `${which}. Give the segments geometry to see a map.`);
  byId("heat-rows").style.setProperty("--columns", period.instants.length);
  byId("heat-rows").style.setProperty("--column", period.index);
}

/** A canvas with a pixel for each step. */
export function strip({ speeds, typical }, freeFlow) {
  const canvas = html("canvas", { width: speeds.length, height: 1 });
  const [context, bandOf] = [canvas.getContext("2d"), banding()];
  speeds.forEach((speed, step) => {
    context.fillStyle = bandOf(speed, freeFlow, typical[step]).colour;
    context.fillRect(step, 0, 1, 1);
  });
  return canvas;
}
