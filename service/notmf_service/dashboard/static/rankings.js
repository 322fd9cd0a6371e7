// Segments ranked by speed, and the list of those furthest below what was expected.

import { html, refill, write } from "./elements.js";
import { bandOf, flowBands } from "./scale.js";
import { iso } from "./snapshot.js";
import { change, percent } from "./wording.js";

const ROWS = 15;
const NOTABLY_SLOWER = 0.8;

/** The rows that have a speed, by its share of `usual`, lowest first. */
export const ranked = (speeds, usual) => Array.from(speeds, (speed, row) => ({ row, speed, share: speed / usual[row] }))
  .filter(({ share }) => Number.isFinite(share))
  .sort((a, b) => a.share - b.share);

/** A list's rows for some ranked segments, with only the first of each road. `figure` prints each one's share. */
export function segmentRows({ segments, settings: { unit } }, ranking, figure = percent) {
  const roads = Map.groupBy(ranking, ({ row }) => segments.streets[row] ?? row);
  return [...roads.values()].slice(0, ROWS).map(([worst]) => worst).map(({ row, speed, share }) => {
    const style = { "--colour": bandOf(speed / segments.freeFlow[row], flowBands()).colour };
    // The direction is shortened and set apart, since a long name is cut off.
    const [, street, heading] = segments.labels[row].match(/^(.*?)(?:, ([nesw])[a-z]{3,4}bound)?$/s);
    return html("li", {}, html("button", { "data-segment": segments.ids[row], title: segments.labels[row], style },
      html("span", { class: "clipped" }, street),
      html("span", { class: "note" }, heading ? `${heading.toUpperCase()}B · ` : "", speed ? `${speed.toFixed(0)} ${unit}` : "closed"),
      html("b", {}, figure(share))));
  });
}

export async function showSurprises(snapshot, period, frame) {
  const missed = period.isPast ? await belowForecast(snapshot, period) : [];
  const unusual = missed.length ? missed : ranked(frame.speeds, frame.typical).filter(({ share }) => share < NOTABLY_SLOWER);
  write("surprises-title", missed.length ? "Slower than forecast" : "Slower than typical");
  refill("surprises", unusual.length
    ? segmentRows(snapshot, unusual, change)
    : [html("li", { class: "none" }, "Nothing is unusually slow.")]);
}

async function belowForecast({ ask, segments }, { instant }) {
  const { anomalies } = await ask("anomalies", { start: iso(instant), end: iso(instant + 1000) });
  return anomalies
    .map(({ segment_id, speed, forecast }) => ({ row: segments.rows.get(segment_id), speed, share: speed / forecast }))
    .filter(({ row, share }) => share < 1 && row !== undefined);
}
