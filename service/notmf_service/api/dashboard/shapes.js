// GeoJSON as straight pieces on a Mercator plane. A point is a piece of no length.

const RADIANS = Math.PI / 180;
const LAST_LATITUDE = 85;
const LEAST_EXTENT = 1e-4;

/** Piece i runs from ends[4i], ends[4i+1] to ends[4i+2], ends[4i+3]. Null with no geometry. */
export function project(geometries) {
  const ends = [];
  const owners = [];
  geometries.forEach((geometry, row) => {
    for (const line of linesOf(geometry)) {
      const points = line.map(mercator);
      for (let i = 1; i < points.length; i++) {
        ends.push(points[i - 1][0], points[i - 1][1], points[i][0], points[i][1]);
        owners.push(row);
      }
    }
  });
  if (!owners.length) return null;
  return { ends: Float64Array.from(ends), owners: Int32Array.from(owners), box: boxOf(ends) };
}

export function piecesOf({ owners }, row) {
  const start = owners.indexOf(row);
  const length = start < 0 ? 0 : owners.lastIndexOf(row) + 1 - start;
  return Array.from({ length }, (_, index) => start + index);
}

function linesOf(geometry) {
  if (!geometry) return [];
  const { type, coordinates } = geometry;
  if (type === "Point") return [[coordinates, coordinates]];
  return type === "LineString" ? [coordinates] : coordinates;
}

function mercator([longitude, latitude]) {
  const bounded = Math.max(-LAST_LATITUDE, Math.min(LAST_LATITUDE, latitude));
  return [longitude * RADIANS, -Math.asinh(Math.tan(bounded * RADIANS))];
}

function boxOf(ends) {
  let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
  for (let i = 0; i < ends.length; i += 2) {
    left = Math.min(left, ends[i]);
    right = Math.max(right, ends[i]);
    top = Math.min(top, ends[i + 1]);
    bottom = Math.max(bottom, ends[i + 1]);
  }
  return {
    x: (left + right) / 2,
    y: (top + bottom) / 2,
    width: Math.max(right - left, LEAST_EXTENT),
    height: Math.max(bottom - top, LEAST_EXTENT),
  };
}
