// The map: Leaflet's view, any basemap, the roads, their names, and selecting one.

import { byId, html } from "./elements.js";
import * as L from "./leaflet.js";
import { Roads, projected } from "./roads.js";
import { CLOSED, UNKNOWN, banding, currentBands, isDark } from "./scale.js";

const REACH_PIXELS = 14;
const CLOSEST_FIT = 16;
const MOST_NAMES = 28;

const basemap = await fetch("dashboard/basemap.json").then((reply) => reply.json());
export const map = L.map("map", { zoomControl: false, attributionControl: false, zoomSnap: 0.25, maxZoom: 20, fadeAnimation: false })
  .setView([0, 0], 2);
const roads = new Roads().addTo(map);
const names = L.layerGroup().addTo(map);
const tooltip = L.tooltip({ direction: "top", offset: [0, -8] });
const scale = L.control.scale();
let shown, revealed;
let isFitted = true; // until someone moves it

if (basemap.url) L.tileLayer(basemap.url, { maxNativeZoom: 19, maxZoom: 20, className: "basemap" }).addTo(map);
byId("attribution").append(...basemap.credit.map(({ text, link }) =>
  (link ? html("a", { href: link, target: "_blank", rel: "noopener noreferrer" }, text) : text)));

/** `marked` ids get a halo and `queued` ones an outline. The view moves if the id `reveal` is out of sight. */
export function showMap(snapshot, frame, { marked, queued, reveal }) {
  const { segments, name, settings } = snapshot;
  const { speeds, typical, estimated } = frame;
  const [isNewNetwork, isNewEdition] = [shown?.name !== name, shown?.segments !== segments];
  const shapes = isNewEdition ? projected(segments.lines) : shown.shapes;
  const rowsOf = (ids) => new Set(ids.map((id) => segments.rows.get(id)));
  const [bandOf, bands, highlights] = [banding(), currentBands(), JSON.stringify([marked, queued])];
  // Painting a large network takes a while, so it is done only when the picture would change.
  const isChanged = shown?.frame !== frame || shown.bands !== bands || shown.highlights !== highlights;
  shown = { name, segments, shapes, frame, bands, highlights, unit: settings.unit };
  if (isChanged) {
    roads.scene = {
      shapes,
      estimated,
      marked: rowsOf(marked),
      queued: rowsOf(queued),
      bands: segments.ids.map((_, row) => (frame.closed[row] ? CLOSED : bandOf(speeds[row], segments.freeFlow[row], typical[row]))),
      order: [UNKNOWN, ...bands.toSorted((a, b) => a.width - b.width), CLOSED],
      ...(isDark() ? { halo: "#2d5382", outline: "#ffffff", casing: "#10161f" } : { halo: "#9cc5f2", outline: "#16202c", casing: "#ffffff" }),
    };
  }
  if (isNewNetwork) {
    Object.assign(scale.options, { metric: settings.unit !== "mph", imperial: settings.unit === "mph" });
    scale.addTo(map);
    fit();
  }
  if (isChanged) roads.show(roads.scene);
  if (isNewEdition) showNames();
  if (reveal !== revealed) keepInSight(segments.rows.get(reveal));
  revealed = reveal;
}

const placeOf = (x, y) => map.unproject([x, y], 0);

/** To the bulk of the network: a few segments far away do not shrink the rest. */
function fit() {
  const boxes = shown.shapes.boxes.filter(([left]) => Number.isFinite(left));
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => {
    const edges = Float64Array.from(boxes.flatMap((box) => [box[axis], box[axis + 2]])).sort();
    const trimmed = Math.floor(0.06 * edges.length);
    const [low, high] = [edges[trimmed], edges.at(-1 - trimmed)];
    const near = edges.filter((edge) => Math.abs(2 * edge - low - high) <= 1.5 * (high - low));
    return [near[0], near.at(-1)];
  });
  map.invalidateSize({ pan: false });
  map.fitBounds([placeOf(left, top), placeOf(right, bottom)], { padding: [14, 14], maxZoom: CLOSEST_FIT, animate: false });
  isFitted = true;
}

export function zoomTo(ids) {
  const boxes = ids.map((id) => shown?.shapes.boxes[shown.segments.rows.get(id)]).filter((box) => Number.isFinite(box?.[0]));
  const corners = boxes.flatMap(([left, top, right, bottom]) => [placeOf(left, top), placeOf(right, bottom)]);
  if (corners.length && !byId("atlas").hidden) map.fitBounds(corners, { padding: [80, 80], maxZoom: CLOSEST_FIT - 1, animate: false });
}

function keepInSight(row) {
  const [left, top, right, bottom] = shown.shapes.boxes[row] ?? [];
  if (!Number.isFinite(left)) return;
  if (!map.getBounds().intersects([placeOf(left, top), placeOf(right, bottom)])) {
    map.panTo(placeOf((left + right) / 2, (top + bottom) / 2), { animate: false });
  }
}

/** Each street once, the fastest first, wherever there is room. A basemap has its own. */
function showNames() {
  if (!shown || basemap.url) return;
  const { segments: { streets, freeFlow }, shapes } = shown;
  const [view, zoom] = [map.getPixelBounds(), 2 ** map.getZoom()];
  const inner = L.bounds(view.min.add([50, 14]), view.max.subtract([50, 30]));
  const candidates = shapes.boxes.flatMap(([left, top, right, bottom], row) => {
    const middle = streets[row] && Number.isFinite(left) && L.point(((left + right) * zoom) / 2, ((top + bottom) * zoom) / 2);
    return middle && inner.contains(middle) ? [{ row, middle }] : [];
  });
  const placed = new Map();
  const isClear = ({ x, y }) => [...placed.values()].every((other) => Math.abs(other.x - x) > 150 || Math.abs(other.y - y) > 48);
  for (const { row, middle } of candidates.sort((a, b) => (freeFlow[b.row] || 0) - (freeFlow[a.row] || 0))) {
    if (placed.size < MOST_NAMES && !placed.has(streets[row]) && isClear(middle)) placed.set(streets[row], middle);
  }
  names.clearLayers();
  for (const [street, middle] of placed) {
    const icon = L.divIcon({ className: "street", iconSize: null, html: html("span", { class: "clipped" }, street) });
    names.addLayer(L.marker(map.unproject(middle), { icon, interactive: false, keyboard: false }));
  }
}

/** A listener that takes the place itself, as for a route's end, cancels the event. */
function select(place) {
  if (!dispatchEvent(new CustomEvent("placechosen", { detail: place, cancelable: true }))) return;
  const row = shown && roads.rowAt(place, REACH_PIXELS);
  if (row !== undefined) dispatchEvent(new CustomEvent("segmentchosen", { detail: shown.segments.ids[row] }));
}

map.on("movestart", () => (isFitted = false));
map.on("moveend", showNames);
map.on("click", ({ latlng }) => select(latlng));
map.on("keydown", ({ originalEvent: { key } }) => (key === "Enter" ? select(map.getCenter()) : key === "0" && fit()));
map.on("mouseout", () => tooltip.close());
map.on("mousemove", ({ latlng }) => {
  const row = shown && roads.rowAt(latlng, REACH_PIXELS);
  if (row === undefined) return tooltip.close();
  const { speeds, estimated, closed } = shown.frame;
  const speed = Number.isNaN(speeds[row]) ? "no readings" : `${speeds[row].toFixed(0)} ${shown.unit}${estimated[row] ? ", estimated" : ""}`;
  const state = closed[row] ? "closed" : speed;
  tooltip.setLatLng(latlng).setContent(html("span", {}, `${shown.segments.labels[row]}: ${state}`)).openOn(map);
});
byId("zoom-in").addEventListener("click", () => map.zoomIn());
byId("zoom-out").addEventListener("click", () => map.zoomOut());
byId("zoom-all").addEventListener("click", fit);
new ResizeObserver(() => shown && !byId("atlas").hidden && (isFitted ? fit() : map.invalidateSize())).observe(byId("map"));
