// The quickest route between two points of the map, which are kept in the address.

import { changeView, currentView } from "./address.js";
import { nameFor } from "./builder.js";
import { beginDraft, drafted, setDraft } from "./draft.js";
import { byId } from "./elements.js";
import * as L from "./leaflet.js";
import { map } from "./map.js";
import { nameIn, requireFree, save, suggestName } from "./saving.js";
import { LEVEL, iso } from "./snapshot.js";
import { plain } from "./wording.js";

const HOUR = 3_600_000;
const HOURS_AHEAD = 6;
const lines = ["route-casing", "route-line"].map((className) => L.polyline([], { className, interactive: false }).addTo(map));
const pins = { from: pinFor("from", "A", "Start of the route"), to: pinFor("to", "B", "End of the route") };
let shown;

const textOf = ({ lng, lat }) => `${lng.toFixed(6)},${lat.toFixed(6)}`;

function pinFor(end, letter, title) {
  const icon = L.divIcon({ className: "pin", iconSize: [24, 24], html: letter });
  return L.marker([0, 0], { icon, title, draggable: true, keyboard: false })
    .on("dragend", ({ target }) => changeView({ [end]: textOf(target.getLatLng()) }));
}

/** Gives the `route` that leaves at the slider's time, or the `reason` why there is none. Null if none is asked for. */
export async function loadRoute({ ask, clock, latest }, { instant }, { from, to }) {
  if (!from || !to) return null;
  const until = Math.max(instant, Math.min(instant + HOURS_AHEAD * HOUR, latest - 3 * HOUR));
  try {
    return { route: await ask("route", { from, to, depart: iso(instant), until: iso(until), level: LEVEL }) };
  } catch (error) {
    if (![409, 422].includes(error.status)) throw error;
    const reason = error.message.replaceAll("`from`", "point A").replaceAll("`to`", "point B");
    return { reason: `${plain(reason, clock)}.` };
  }
}

/** Draws the route, and offers to save it unless a corridor has the same segments. Gives that corridor. */
export function showRoute({ name: network, segments }, view, route, corridors) {
  for (const [end, pin] of Object.entries(pins)) {
    const [lon, lat] = (view[end] ?? "").split(",").map(Number);
    if (!Number.isFinite(lon + lat)) pin.remove();
    else if (view[end] !== shown?.view[end]) pin.setLatLng([lat, lon]).addTo(map);
  }
  for (const line of lines) line.setLatLngs(route?.geometry.coordinates.map(([lon, lat]) => [lat, lon]) ?? []);
  shown = { network, view, route, corridors };
  const saved = corridors.find((corridor) => String(corridor.segments) === String(route?.segment_ids));
  byId("keeper").hidden = !route || Boolean(saved || drafted());
  if (route) suggestName("route-name", nameFor(route.segment_ids, segments));
  return saved;
}

async function keep(send) {
  const name = nameIn("route-name");
  requireFree(name, shown.corridors);
  const saved = await send("PUT", [shown.network, "corridors", name], { segments: shown.route.segment_ids });
  byId("keeper").reset();
  changeView({ corridor: saved.name });
}

const clear = () => changeView({ from: null, to: null });

addEventListener("placechosen", (event) => {
  if (drafted()?.kind !== "route") return;
  event.preventDefault();
  const end = currentView().from ? "to" : "from";
  changeView({ [end]: textOf(event.detail) });
  if (end === "to") setDraft(null);
});
byId("plan").addEventListener("click", () => {
  clear();
  beginDraft({ kind: "route" });
});
byId("clear-route").addEventListener("click", clear);
byId("keeper").addEventListener("submit", (event) => {
  event.preventDefault();
  save(keep);
});
