// One version of a network. What the panels ask of it is fetched once, when first wanted.

import { get, send } from "./api.js";
import { loadSegments } from "./segments.js";
import { clockOf } from "./wording.js";

const HOUR = 3_600_000;
const REACH = 168 * HOUR;
const CELLS_PER_REQUEST = 25_000;
const IDS_PER_REQUEST = 30;
const MOST_KEPT = 150;
export const LEVEL = 90;

export const iso = (instant) => new Date(instant).toISOString().replace(".000", "");

export async function loadSnapshot(network, previous) {
  const { name, settings, status } = network;
  const segments = await loadSegments(network, previous?.segments);
  const clock = clockOf(settings.timezone);
  const stepMs = 60_000 * settings.step_minutes;
  const [oldest, origin] = [status.oldest, status.origin].map(Date.parse);
  const replies = new Map();

  function once(key, load) {
    if (!replies.has(key)) {
      if (replies.size >= MOST_KEPT) replies.delete(replies.keys().next().value);
      replies.set(key, load());
      replies.get(key).catch(() => replies.delete(key));
    }
    return replies.get(key);
  }
  const ask = (route, options) => once(JSON.stringify([route, options]), () => get([name, route], options));
  const range = (instants) => ({ start: iso(instants[0]), end: iso(instants.at(-1) + 1000) });

  /** The clock's time, unless the forecast does not reach that far. */
  const present = () => (Date.now() > origin + REACH ? origin : Math.max(Date.now(), oldest));

  /** The steps that the slider spans, and which of them the view has: a day, or 12 hours each way. */
  async function periodOf({ at, day, step }) {
    const asked = Date.parse(at) || (/^-?\d{1,6}$/.test(step) ? origin + step * stepMs : NaN);
    const hour = Math.floor(present() / HOUR) * HOUR;
    const wanted = Math.max(oldest, Math.min(origin + REACH, asked || present()));
    const date = /^\d{4}-\d\d-\d\d$/.test(day) ? day : Math.abs(wanted - hour) > 12 * HOUR && clock.date(wanted);
    const span = date
      ? { start: `${date}T00:00`, end: `${date}T23:59` }
      : { start: iso(hour - 12 * HOUR), end: iso(hour + 12 * HOUR + 1000) };
    const curve = await ask("congestion", span);
    const instants = curve.timestamps.map(Date.parse);
    const index = asked || !date
      ? Math.max(0, instants.findLastIndex((instant) => instant <= wanted))
      : Math.max(0, instants.findLastIndex((instant) => clock.time(instant) <= clock.time(wanted)));
    const instant = instants[index];
    const isNow = instant <= Date.now() && Date.now() < instant + stepMs;
    return { ...curve, instants, index, instant, isNow, isPast: instant <= origin };
  }

  /** Every row's speed and typical speed at the period's step, and whether it is closed or estimated. */
  const frameOf = (period) => once(`frame ${period.instant}`, () => loadFrame(period));

  /** Neighbouring steps come along in the same replies. */
  async function loadFrame({ instants, index, instant, isPast }) {
    const steps = Math.max(1, Math.floor(CELLS_PER_REQUEST / status.segments));
    const first = index - (index % steps);
    const span = range(instants.slice(first, first + steps));
    const [table, past] = await Promise.all([ask("speeds", { ...span, typical: true }), isPast && ask("estimates", span)]);
    const column = table.timestamps.indexOf(iso(instant));
    const [speeds, typical] = [0, 1].map(() => new Float32Array(segments.ids.length).fill(NaN));
    const [closed, estimated] = [0, 1].map(() => new Uint8Array(segments.ids.length));
    table.segment_ids.forEach((id, place) => {
      const row = segments.ids[place] === id ? place : segments.rows.get(id);
      closed[row] = table.closed?.[place][column];
      speeds[row] = closed[row] ? 0 : table.speeds[place][column];
      typical[row] = table.typical[place][column];
    });
    if (past) {
      const step = past.timestamps.indexOf(iso(instant));
      past.segment_ids.forEach((id, place) => (estimated[segments.rows.get(id)] = !past.observed[place][step]));
    }
    return { speeds, typical, closed, estimated };
  }

  /** For each id, its speeds, typical speeds and any bounds over the period. */
  async function seriesOf(ids, { instants }, options = {}) {
    const series = new Map();
    for (let first = 0; first < ids.length; first += IDS_PER_REQUEST) {
      const some = ids.slice(first, first + IDS_PER_REQUEST);
      const table = await ask("speeds", { ...range(instants), segments: some, typical: true, ...options });
      table.segment_ids.forEach((id, row) => series.set(id, Object.fromEntries(
        ["speeds", "typical", "lower", "upper"].map((field) => [field, table[field]?.[row]]))));
    }
    return series;
  }

  /** A departure at each step, but for the last few, which would outrun the forecast. */
  function tripsOf(ids, { instants }) {
    const until = Math.max(instants[0], Math.min(instants.at(-1), origin + REACH - 3 * HOUR));
    const body = { segments: ids, depart: iso(instants[0]), until: iso(until), level: LEVEL };
    return once(JSON.stringify(body), () => send("POST", [name, "travel-times"], body));
  }

  return {
    name, settings, status, segments, clock, stepMs, oldest, origin, latest: origin + REACH,
    ask, range, periodOf, frameOf, seriesOf, tripsOf,
  };
}
