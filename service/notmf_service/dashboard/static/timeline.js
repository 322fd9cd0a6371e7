// Time: the slider, the date, play, and the whole network's congestion with holidays and closures.

import { changeView } from "./address.js";
import { line, pastAndForecast, showChart } from "./chart.js";
import { byId, write } from "./elements.js";
import { iso } from "./snapshot.js";
import { duration, percent } from "./wording.js";

const FRAME_MS = 350;
const [slider, play] = [byId("slider"), byId("play")];
let shown, timer;

export function showTimeline(snapshot, period, closures) {
  const { clock, oldest, origin, latest } = snapshot;
  const { instants, index, instant, ratios, typical } = period;
  shown = period;
  Object.assign(slider, { max: instants.length - 1, value: index });
  slider.setAttribute("aria-valuetext", clock.dayAndTime(instant));
  if (document.activeElement !== byId("day")) byId("day").value = clock.date(instant);
  Object.assign(byId("day"), { min: clock.date(oldest), max: clock.date(latest) });

  const holiday = period.holidays[clock.date(instant)];
  const ahead = duration((instant - (Date.now() > instant ? origin : Date.now())) / 60_000);
  const kind = period.isNow ? "Now" : instant === origin ? "Newest step" : period.isPast ? "Past" : `Forecast, ${ahead} ahead`;
  write("step-kind", [kind, period.isNow && !period.isPast && "forecast", holiday].filter(Boolean).join(" · "));
  write("step-time", clock.dayAndTime(instant));

  const label = `The network is at ${percent(ratios[index])} of free flow; ${percent(typical[index])} is typical.`;
  const [actual, usual] = [ratios, typical].map((shares) => shares.map((share) => 100 * share));
  const spanOf = (name, title, holds) => ({ kind: name, title, first: instants.findIndex(holds), last: instants.findLastIndex(holds) });
  const spans = [
    ...Object.entries(period.holidays).map(([date, name]) => spanOf("holiday", name, (at) => clock.date(at) === date)),
    ...closures.map(({ name, start, end }) =>
      spanOf("closure", `Closed: ${name}`, (at) => at + snapshot.stepMs > Date.parse(start) && at < Date.parse(end))),
  ];
  write("congestion-note", label);
  showChart(byId("congestion"), {
    snapshot, period, label, suffix: "%", exact: true, least: Math.min(85, ...actual, ...usual) - 5, most: Math.max(100, ...actual, ...usual),
    spans: spans.filter(({ first }) => first >= 0),
    marks: (scales) => [line("typical", usual, scales), ...pastAndForecast(actual, scales, period, origin)],
  });
}

/** While playing, moves on once a step has been drawn, so a slow network plays slowly. */
export function stepDrawn() {
  clearTimeout(timer);
  if (!isPlaying()) return;
  if (shown.index + 1 === shown.instants.length) return setPlaying(false);
  timer = setTimeout(() => goTo(shown.index + 1), FRAME_MS);
}

const isPlaying = () => play.getAttribute("aria-pressed") === "true";
const goTo = (index) => changeView({ at: iso(shown.instants[index]), step: null });

function setPlaying(playing) {
  clearTimeout(timer);
  play.setAttribute("aria-pressed", playing);
  play.textContent = playing ? "Pause" : "Play";
}

play.addEventListener("click", () => {
  setPlaying(!isPlaying());
  if (isPlaying()) goTo((shown.index + 1) % shown.instants.length);
});
slider.addEventListener("input", () => {
  setPlaying(false);
  goTo(slider.valueAsNumber);
});
byId("now").addEventListener("click", () => {
  setPlaying(false);
  changeView({ at: null, day: null, step: null });
});
byId("day").addEventListener("change", ({ target }) => {
  if (target.value && target.validity.valid) changeView({ day: target.value, at: null, step: null });
});
