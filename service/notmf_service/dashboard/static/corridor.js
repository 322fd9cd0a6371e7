// The routes panel: a route's or a corridor's travel time by departure, and a corridor's speeds by time and distance.

import { changeView } from "./address.js";
import { showBuilder } from "./builder.js";
import { band, line, pastAndForecast, showChart } from "./chart.js";
import { drafted } from "./draft.js";
import { byId, html, svg, write } from "./elements.js";
import { strip } from "./heat.js";
import { loadRoute, showRoute } from "./route.js";
import { count, distance, distanceUnit, minutes, plain } from "./wording.js";

/** `chosen` is one of `corridors`, if there are any. A draft or a route is shown in its place. */
export async function showCorridor(snapshot, period, view, corridors, chosen) {
  const draft = drafted();
  const hasRoute = Boolean(view.from && view.to);
  showControls(snapshot, corridors, chosen, { draft, hasRoute });
  showBuilder(snapshot, corridors, chosen);
  const found = await loadRoute(snapshot, period, view);
  const saved = showRoute(snapshot, view, found?.route, corridors);

  if (draft?.kind === "route") return say(view.from ? "Now click where the route ends." : "Click the map where the route starts.");
  if (draft?.kind === "closure") {
    return say(`Click the segments to close from ${snapshot.clock.dayAndTime(period.instant)}. ${count(draft.ids.length)} chosen.`);
  }
  if (draft || !found) return showSegments(snapshot, period, draft?.ids ?? chosen?.segments ?? [], draft);
  if (!found.route) return say(found.reason);
  const ahead = { instants: found.route.departures.map(Date.parse), index: 0, instant: period.instant };
  const length = distance(found.route.length_m, snapshot.settings.unit);
  say(`${length}. ${factsOf(found.route, ahead, snapshot)}${saved ? ` Saved as ${saved.name}.` : ""}`, ["trip"]);
  showTrips(snapshot, ahead, found.route);
}

function showControls({ segments }, corridors, chosen, { draft, hasRoute }) {
  const picker = byId("corridors");
  if ([...picker.options].map(({ value }) => value).join() !== corridors.map(({ name }) => name).join()) {
    picker.replaceChildren(...corridors.map(({ name }) => html("option", { value: name }, name)));
  }
  picker.value = chosen?.name ?? "";
  picker.hidden = byId("edit").hidden = !chosen || hasRoute;
  byId("tools").hidden = Boolean(draft);
  byId("plan").hidden = !segments.hasLines;
  byId("clear-route").hidden = !hasRoute;
  byId("cancel").hidden = !draft;
  byId("undo").hidden = !draft || draft.kind === "route";
}

function say(facts, charts = []) {
  write("trip-facts", facts);
  for (const id of ["trip", "diagram"]) byId(id).parentElement.hidden = !charts.includes(id);
}

async function showSegments(snapshot, period, ids, draft) {
  const unmeasured = ids.find((id) => typeof snapshot.segments.lengths[snapshot.segments.rows.get(id)] !== "number");
  if (!ids.length) return say(draft ? "Click segments in driving order, or find them by name." : "A corridor is a route that is timed and watched for congestion.");
  if (unmeasured !== undefined) return say(`Segment ${unmeasured} has no length, so the route cannot be timed.`);
  try {
    const [trips, series] = await Promise.all([snapshot.tripsOf(ids, period), snapshot.seriesOf([...new Set(ids)], period)]);
    say(`${draft ? `${count(ids.length)} chosen. ` : ""}${factsOf(trips, period, snapshot)}`, ["trip", "diagram"]);
    showTrips(snapshot, period, trips);
    showDiagram(snapshot, period, ids, series);
  } catch (error) {
    if (error.status !== 422) throw error;
    say(plain(error.message, snapshot.clock));
  }
}

function factsOf({ seconds, typical_seconds, lower, upper, free_flow_seconds }, { index, instant }, { clock }) {
  const leaving = `Leaving at ${clock.time(instant)}`;
  if (seconds[index] === undefined) return `${leaving} is beyond the forecast.`;
  if (seconds[index] === null) return `${leaving} meets a closure.`;
  const range = upper[index] - lower[index] < 6 ? "" : ` (${minutes(lower[index])}–${minutes(upper[index])})`;
  return `${leaving} takes ${minutes(seconds[index])} min${range}. Typical ${minutes(typical_seconds[index])}, free flow ${minutes(free_flow_seconds)}.`;
}

function showTrips(snapshot, period, trips) {
  const [taken, typical, lower, upper] = [trips.seconds, trips.typical_seconds, trips.lower, trips.upper]
    .map((values) => values.map((value) => (value === null ? null : value / 60)));
  const longest = Math.max(...taken, ...typical);
  const capped = upper.map((value) => value && Math.min(value, 1.5 * longest));
  showChart(byId("trip"), {
    snapshot, period, label: "Travel time by departure", most: Math.max(longest, ...capped),
    marks: (scales) => [
      band(lower, capped, scales), line("typical", typical, scales), ...pastAndForecast(taken, scales, period, snapshot.origin),
    ],
  });
}

/** Traffic drives up the picture, so a queue grows downward as time goes on. */
function showDiagram(snapshot, period, ids, series) {
  const { segments: { rows, lengths, freeFlow, labels }, settings } = snapshot;
  const [metres, unit] = distanceUnit(settings.unit);
  const ends = [0];
  for (const id of ids) ends.push(ends.at(-1) + lengths[rows.get(id)] / metres);
  write("diagram-title", `Speed, by ${unit} along the route`);
  showChart(byId("diagram"), {
    snapshot, period, label: "Speed by time and distance", most: ends.at(-1) || 1, exact: true,
    marks: ({ x, y, gap }) => ids.map((id, place) => svg("foreignObject",
      { x: x(-0.5), width: gap * period.instants.length, y: y(ends[place + 1]), height: y(ends[place]) - y(ends[place + 1]) + 0.6 },
      Object.assign(strip(series.get(id), freeFlow[rows.get(id)]), { title: labels[rows.get(id)] }))),
  });
}

byId("corridors").addEventListener("change", ({ target }) => changeView({ corridor: target.value }));
