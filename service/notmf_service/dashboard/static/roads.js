// The roads, as a Leaflet layer of canvas tiles. A path for each would not bear 100,000 segments.

import { CRS, GridLayer, LineUtil, latLng, point } from "./leaflet.js";
import { CLOSED } from "./scale.js";

const TILE = 512;
const MARGIN = 24;
const FAINT = 0.7;
const SHORTEST_DASHED = 14;
const SHARPNESS = Math.max(1.5, devicePixelRatio);

/** Lines in pixels of zoom 0, each row's box, and a typical segment's size. */
export function projected(lines) {
  const paths = lines.map((parts) => parts.map((part) => part.map(([lon, lat]) => CRS.EPSG3857.latLngToPoint(latLng(lat, lon), 0))));
  const boxes = paths.map((parts) => parts.flat().reduce(
    ([left, top, right, bottom], { x, y }) => [Math.min(left, x), Math.min(top, y), Math.max(right, x), Math.max(bottom, y)],
    [Infinity, Infinity, -Infinity, -Infinity]));
  const sizes = Float64Array.from(boxes, ([left, top, right, bottom]) => Math.hypot(right - left, bottom - top))
    .filter(Number.isFinite).sort();
  return { paths, boxes, size: sizes[sizes.length >> 1] };
}

export const Roads = GridLayer.extend({
  options: { tileSize: TILE, updateWhenZooming: false, keepBuffer: 0, maxZoom: 20, zIndex: 2 },

  /**
   * `bands` and `estimated` have an entry for each row, and `order` says which bands lie on top.
   * `marked` rows get a halo, and `queued` rows an outline.
   */
  show(scene) {
    this.scene = scene;
    for (const tile of this.getContainer().querySelectorAll("canvas")) this.paint(tile);
  },

  createTile(place) {
    const tile = Object.assign(document.createElement("canvas"), { width: TILE * SHARPNESS, height: TILE * SHARPNESS, place });
    if (this.scene) this.paint(tile);
    return tile;
  },

  paint(tile) {
    const { shapes, bands, order, estimated, marked, queued, halo, outline, casing } = this.scene;
    const scale = 2 ** tile.place.z;
    const corner = point(tile.place.x * TILE, tile.place.y * TILE);
    const width = this.widthAt(scale);
    const rows = rowsWithin(shapes, corner.subtract([MARGIN, MARGIN]).divideBy(scale), (TILE + 2 * MARGIN) / scale);
    const context = tile.getContext("2d");
    context.reset();
    context.scale(SHARPNESS, SHARPNESS);
    context.lineCap = context.lineJoin = "round";

    const stroke = (some, colour, thickness) => {
      Object.assign(context, { strokeStyle: colour, lineWidth: thickness });
      for (const row of some) {
        for (const path of shapes.paths[row]) {
          context.beginPath();
          for (const { x, y } of beside(path, scale, width)) context.lineTo(x - corner.x, y - corner.y);
          context.stroke();
        }
      }
    };
    const inQueues = rows.filter((row) => queued.has(row));
    const byBand = (some) => Map.groupBy(some, (row) => bands[row]);
    const isEstimate = (row) => estimated[row] && bands[row] !== CLOSED;
    const [estimates, others] = [byBand(rows.filter(isEstimate)), byBand(rows.filter((row) => !isEstimate(row)))];
    stroke(rows.filter((row) => marked.has(row)), halo, 2.5 * width + 12);

    // Estimates are faint and thin, and dashed too once a segment is long enough to show it.
    context.save();
    context.globalAlpha = FAINT;
    if (shapes.size * scale > SHORTEST_DASHED) context.setLineDash([1.5 * width, 2 * width]);
    for (const band of order) stroke(estimates.get(band) ?? [], band.colour, 0.7 * band.width * width);
    context.restore();

    const strokeBands = (groups) => order.forEach((band) => stroke(groups.get(band) ?? [], band.colour, band.width * width));
    strokeBands(others);
    stroke(inQueues, outline, 2.5 * width + 5);
    stroke(inQueues, casing, 2.5 * width + 2);
    strokeBands(byBand(inQueues.filter((row) => !isEstimate(row))));
    context.globalAlpha = FAINT;
    for (const [band, some] of byBand(inQueues.filter(isEstimate))) stroke(some, band.colour, 0.7 * band.width * width);
  },

  /** Points have no length to go by, and are drawn as dots. */
  widthAt(scale) {
    const { size } = this.scene.shapes;
    return size ? Math.max(0.6, Math.min(3.5, 0.45 * Math.sqrt(size * scale))) : 6;
  },

  /** The row that is drawn nearest to a place, within some pixels. */
  rowAt(place, pixels) {
    const { shapes } = this.scene;
    const scale = 2 ** this._map.getZoom();
    const target = this._map.project(place);
    let [nearest, least] = [undefined, pixels];
    for (const row of rowsWithin(shapes, target.subtract([MARGIN, MARGIN]).divideBy(scale), (2 * MARGIN) / scale)) {
      for (const points of shapes.paths[row].map((path) => beside(path, scale, this.widthAt(scale)))) {
        for (let end = 1; end < points.length; end++) {
          const distance = LineUtil.pointToSegmentDistance(target, points[end - 1], points[end]);
          if (distance < least) [nearest, least] = [row, distance];
        }
      }
    }
    return nearest;
  },
});

function rowsWithin({ boxes }, { x, y }, size) {
  const rows = [];
  boxes.forEach((box, row) => box[2] >= x && box[0] <= x + size && box[3] >= y && box[1] <= y + size && rows.push(row));
  return rows;
}

/** In pixels, moved to the right of its travel, so that both directions of a road show. */
function beside(path, scale, width) {
  if (path.length === 1) return [0, 0.1].map((nudge) => point(path[0].x * scale + nudge, path[0].y * scale));
  return path.map(({ x, y }, index) => {
    const [from, to] = [path[index - 1] ?? path[index], path[index + 1] ?? path[index]];
    const shift = (0.75 * width) / (from.distanceTo(to) || Infinity);
    return point(x * scale - (to.y - from.y) * shift, y * scale + (to.x - from.x) * shift);
  });
}
