// Where the map looks: a centre on the plane, and a zoom relative to the whole network's fit.

const MARGIN = 0.94;
const [LEAST_ZOOM, MOST_ZOOM] = [0.5, 20_000];

export const overview = ({ box }) => ({ x: box.x, y: box.y, zoom: 1 });

/** The camera on a canvas of some size, where a pixel is `plane * scale + (left, top)`. */
export function lensOf(camera, { box, owners }, width, height) {
  const scale = camera.zoom * MARGIN * Math.min(width / box.width, height / box.height);
  const spacing = scale * Math.sqrt((box.width * box.height) / owners.length);
  return {
    width, height, scale,
    left: width / 2 - camera.x * scale,
    top: height / 2 - camera.y * scale,
    stroke: Math.max(0.7, Math.min(3.5, spacing / 10)),
  };
}

export const panned = (camera, { scale }, dx, dy) =>
  ({ ...camera, x: camera.x - dx / scale, y: camera.y - dy / scale });

/** Zooms about a pixel, which stays where it is. */
export function zoomed(camera, { scale, width, height }, factor, x = width / 2, y = height / 2) {
  const zoom = Math.max(LEAST_ZOOM, Math.min(MOST_ZOOM, camera.zoom * factor));
  const pull = (1 - camera.zoom / zoom) / scale;
  return { zoom, x: camera.x + (x - width / 2) * pull, y: camera.y + (y - height / 2) * pull };
}

/** A piece's ends in pixels, moved to the right of travel so that both directions show. */
export function onScreen({ ends }, piece, { scale, left, top, stroke }) {
  const x0 = ends[4 * piece] * scale + left;
  const y0 = ends[4 * piece + 1] * scale + top;
  const x1 = ends[4 * piece + 2] * scale + left;
  const y1 = ends[4 * piece + 3] * scale + top;
  const shift = (0.65 * stroke) / (Math.sqrt((x1 - x0) ** 2 + (y1 - y0) ** 2) || 1);
  const dx = (y0 - y1) * shift;
  const dy = (x1 - x0) * shift;
  return { x0: x0 + dx, y0: y0 + dy, x1: x1 + dx, y1: y1 + dy };
}

export const inSight = ({ x0, y0, x1, y1 }, { width, height }) =>
  Math.max(x0, x1) >= 0 && Math.min(x0, x1) <= width && Math.max(y0, y1) >= 0 && Math.min(y0, y1) <= height;
