// A network's segments by row: ids, names, free-flow speeds, lengths, health and lines.

import { get } from "./api.js";

const PAGE = 100_000;
const HEADINGS = ["northbound", "eastbound", "southbound", "westbound"];

/** Free-flow speeds settle as history grows, so a doubling of it counts as a new edition too. */
const editionOf = ({ name, status }) =>
  [name, status.details_version, status.segments, Math.floor(Math.log2(status.steps)), status.fit.fitted_at].join();

export async function loadSegments(network, previous) {
  const edition = editionOf(network);
  if (previous?.edition === edition) return previous;

  let segments = [];
  let page;
  do {
    page = await get([network.name, "segments"], { offset: segments.length, limit: PAGE });
    segments = segments.concat(page.segments);
  } while (page.segments.length && segments.length < page.total);

  const ids = segments.map((segment) => segment.segment_id);
  const lines = segments.map(({ geometry }) => linesOf(geometry));
  return {
    edition,
    ids,
    lines,
    hasMap: lines.some((parts) => parts.length),
    hasLines: lines.some((parts) => parts[0]?.length > 1),
    hasLengths: segments.some((segment) => segment.length_m),
    rows: new Map(ids.map((id, row) => [id, row])),
    streets: segments.map(({ name }) => name?.split(/, | to /)[0]),
    labels: segments.map((segment, row) => labelOf(segment, lines[row])),
    lengths: segments.map((segment) => segment.length_m),
    health: segments.map((segment) => segment.health),
    freeFlow: Float32Array.from(segments, (segment) => segment.free_flow || NaN),
  };
}

/** Lists of [longitude, latitude]. A point is a line of one. */
function linesOf(geometry) {
  const { type, coordinates } = geometry ?? {};
  return { Point: [[coordinates]], LineString: [coordinates], MultiLineString: coordinates }[type] ?? [];
}

function labelOf({ name, segment_id }, lines) {
  if (!name) return segment_id;
  const street = name.replace(/^(.+) to \1$/, "$1");
  const [from, to] = [lines[0]?.[0], lines.at(-1)?.at(-1)];
  if (!from || String(from) === String(to) || /bound\b|\b[NSEW]B\b/.test(street)) return street;
  const bearing = Math.atan2((to[0] - from[0]) * Math.cos((from[1] * Math.PI) / 180), to[1] - from[1]);
  return `${street}, ${HEADINGS.at(Math.round((2 * bearing) / Math.PI))}`;
}
