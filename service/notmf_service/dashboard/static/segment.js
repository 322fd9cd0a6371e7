// One segment: its readings, its forecast and its typical day, as a chart and as a download.

import { band, line, pastAndForecast, showChart } from "./chart.js";
import { byId, svg, write } from "./elements.js";
import { LEVEL, iso } from "./snapshot.js";

export async function showSegment(snapshot, period, id) {
  const { segments, settings: { unit }, clock, origin, status } = snapshot;
  const { instants, index, instant } = period;
  const row = segments.rows.get(id);
  // Segments that are described but never read come after the rest.
  const isRead = row < status.segments;
  const [series, past] = isRead ? await Promise.all([
    snapshot.seriesOf([id], period, { level: LEVEL }),
    snapshot.ask("estimates", { ...snapshot.range(instants), segments: id }),
  ]) : [];
  write("segment-name", segments.labels[row] ?? id ?? "");
  byId("download").hidden = !isRead;
  if (!isRead) {
    write("segment-facts", row === undefined ? "This network has no such segment." : `Segment ${id} has no readings yet.`);
    return showChart(byId("chart"), null);
  }

  const { speeds, typical, lower, upper } = series.get(id);
  const kinds = instants.map((at, step) => (at > origin ? "forecast" : past.observed[0][step] ? "reading" : "estimate"));
  const label = `${clock.time(instant)} ${kinds[index]}: ${speeds[index].toFixed(1)} ${unit}`;
  const fault = segments.health[row] !== "ok" && `sensor ${segments.health[row]}`;
  write("segment-facts", [label, `typical ${typical[index].toFixed(0)}`, `free flow ${segments.freeFlow[row].toFixed(0)}`, fault, `id ${id}`]
    .filter(Boolean).join(" · "));
  showChart(byId("chart"), {
    snapshot, period, label, most: Math.max(1, ...upper, ...typical),
    marks: (scales) => [
      band(lower, upper, scales, kinds.includes("forecast") ? kinds.indexOf("forecast") - 1 : Infinity),
      line("typical", typical, scales),
      ...pastAndForecast(speeds, scales, period, origin),
      line("measured", speeds.map((speed, step) => (kinds[step] === "reading" ? speed : null)), scales),
      ...kinds.flatMap((kind, step) => (kind === "forecast" ? [] : [
        svg("circle", { class: kind, cx: scales.x(step), cy: scales.y(speeds[step]), r: Math.max(1.1, Math.min(3, scales.gap / 2.5)) })])),
    ],
  });

  const rows = instants.map((at, step) => [iso(at), kinds[step], speeds[step], lower[step], upper[step], typical[step], unit]);
  const table = [["timestamp", "kind", "speed", "lower", "upper", "typical", "unit"], ...rows].join("\n");
  Object.assign(byId("download"), { href: `data:text/csv,${encodeURIComponent(`${table}\n`)}`, download: `${id}.csv` });
}
