// The slider from the past day through the forecast, and the caption of the step it is on.

import { changeView } from "./address.js";
import { byId, html, write } from "./elements.js";
import { BANDS } from "./scale.js";
import { duration } from "./wording.js";

const HOURS_PER_TICK = 3;
const slider = byId("slider");

export function showTimeline({ first, horizon, settings, clock, instantOf }, step) {
  const place = (at) => `${(100 * (at - first)) / (horizon - first)}%`;
  Object.assign(slider, { min: first, max: horizon, value: step });
  slider.style.setProperty("--origin", place(0));

  const stride = (HOURS_PER_TICK * 60) / settings.step_minutes;
  const ticks = [];
  for (let at = Math.ceil(first / stride) * stride; at <= horizon; at += stride) {
    const kind = at === 0 ? "origin" : at % (4 * stride) ? "minor" : "major";
    ticks.push(html("span", { class: kind, style: { left: place(at) } }, clock.time(instantOf(at))));
  }
  byId("ticks").replaceChildren(...ticks);
  slider.setAttribute("aria-valuetext", `${clock.dayAndTime(instantOf(step))}, ${kindOf(step, settings)}`);
}

export function showCaption({ settings, clock, instantOf }, step) {
  write("step-kind", kindOf(step, settings));
  write("step-time", clock.dayAndTime(instantOf(step)));
}

function kindOf(step, { step_minutes }) {
  const distance = duration(Math.abs(step) * step_minutes);
  if (step > 0) return `Forecast, ${distance} ahead`;
  return step ? `Readings and estimates, ${distance} earlier` : "Newest readings and estimates";
}

slider.addEventListener("input", () => changeView({ step: slider.value }));
byId("legend-bands").append(
  ...BANDS.toReversed().map(({ colour, label }) => html("li", { style: { "--colour": colour } }, label)));
