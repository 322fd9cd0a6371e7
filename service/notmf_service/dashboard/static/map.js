// The map: Leaflet's view, any basemap, the roads, their names, and selecting one.

import { isDark } from "./appearance.js";
import { byId, html, write } from "./elements.js";
import * as L from "./leaflet.js";
import { Roads, projected } from "./roads.js";
import { UNKNOWN, banding, currentBands } from "./scale.js";

const REACH_PIXELS = 14;
const CLOSEST_FIT = 16;
const MOST_NAMES = 28;

const basemap = await fetch("dashboard/basemap.json").then((reply) => reply.json());
const map = L.map("map", { zoomControl: false, attributionControl: false, zoomSnap: 0.25, maxZoom: 20, fadeAnimation: false })
  .setView([0, 0], 2);
const roads = new Roads().addTo(map);
const names = L.layerGroup().addTo(map);
const tooltip = L.tooltip({ direction: "top", offset: [0, -8] });
const scale = L.control.scale();
let shown, revealed;
let isFitted = true; // until someone moves it

if (basemap.url) L.tileLayer(basemap.url, { maxNativeZoom: 19, maxZoom: 20, className: "basemap" }).addTo(map);
write("attribution", basemap.attribution ?? "");

/** `marked` rows get a halo, and the view moves if the row `reveal` is out of sight. */
export function showMap(snapshot, { speeds, typical }, { marked, reveal }) {
  const { segments, name, settings } = snapshot;
  const [isNewNetwork, isNewEdition] = [shown?.name !== name, shown?.segments !== segments];
  const shapes = isNewEdition ? projected(segments.lines) : shown.shapes;
  const bandOf = banding();
  shown = { name, segments, shapes, speeds, unit: settings.unit };
  roads.scene = {
    shapes,
    marked: new Set(marked),
    bands: segments.ids.map((_, row) => bandOf(speeds[row], segments.freeFlow[row], typical[row])),
    order: [UNKNOWN, ...currentBands().toSorted((a, b) => a.width - b.width)],
    halo: isDark() ? "#3d6da3" : "#9cc5f2",
    casing: isDark() ? "#ffd9d2" : "#ffffff",
  };
  if (isNewNetwork) {
    Object.assign(scale.options, { metric: settings.unit !== "mph", imperial: settings.unit === "mph" });
    scale.addTo(map);
    fit();
  }
  roads.show(roads.scene);
  if (isNewEdition) showNames();
  if (reveal !== revealed) keepInSight(reveal);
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

function select(place) {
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
  const speed = shown.speeds[row];
  const state = Number.isNaN(speed) ? "no readings" : speed ? `${speed.toFixed(0)} ${shown.unit}` : "closed";
  tooltip.setLatLng(latlng).setContent(html("span", {}, `${shown.segments.labels[row]}: ${state}`)).openOn(map);
});
byId("zoom-in").addEventListener("click", () => map.zoomIn());
byId("zoom-out").addEventListener("click", () => map.zoomOut());
byId("zoom-all").addEventListener("click", fit);
new ResizeObserver(() => shown && !byId("atlas").hidden && (isFitted ? fit() : map.invalidateSize())).observe(byId("map"));
