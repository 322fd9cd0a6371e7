// Values against the period's steps, as SVG, with the slider's time marked. A click moves it.

import { changeView } from "./address.js";
import { svg } from "./elements.js";
import { iso } from "./snapshot.js";

const TICK_MINUTES = [60, 120, 180, 360, 720];
const drawings = new Map();
const sizes = new ResizeObserver((entries) => entries.forEach(({ target }) => drawings.get(target)?.()));

/**
 * `marks` gets the scales x (of a step's index) and y, and returns nodes. The values run from
 * `least` to `most`. Null clears the frame.
 */
export function showChart(frame, chart) {
  const draw = () => frame.replaceChildren(...(chart && frame.clientWidth ? [drawn(frame, chart)] : []));
  drawings.set(frame, draw);
  sizes.observe(frame);
  draw();
}

function drawn(frame, { snapshot: { clock, origin }, period, least = 0, most, exact, suffix = "", label, marks, spans = [] }) {
  const { instants, index } = period;
  const em = Number.parseFloat(getComputedStyle(frame).fontSize);
  const [left, right, top, bottom] = [3 * em, frame.clientWidth - 1.2 * em, 0.5 * em, frame.clientHeight - 1.4 * em];
  const levels = levelsBetween(least, most, Math.max(2, Math.min(5, (bottom - top) / (2 * em))));
  const [low, high] = exact ? [least, most] : [levels[0], levels.at(-1)];
  const gap = (right - left) / Math.max(1, instants.length - 1);
  const x = (step) => left + step * gap;
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const upright = (name, step) => svg("line", { class: name, x1: x(step), x2: x(step), y1: top, y2: bottom });

  const minuteWidth = (60_000 * (right - left)) / (instants.at(-1) - instants[0] || 1);
  const stride = TICK_MINUTES.find((minutes) => minutes * minuteWidth > 3.6 * em) ?? 720;
  const ticks = instants.flatMap((instant, step) => {
    const minute = clock.minuteOfDay(instant);
    const text = minute ? clock.time(instant) : clock.weekday(instant);
    return minute % stride ? [] : [svg("text", { class: "tick", x: x(step), y: bottom + 1.15 * em }, text)];
  });
  const newest = instants.indexOf(origin);

  const chart = svg("svg", { role: "img", "aria-label": label },
    ...spans.flatMap(({ kind, title, first, last }) => [
      svg("rect", { class: kind, x: x(first), width: Math.max(2, x(last) - x(first)), y: top, height: bottom - top }),
      svg("text", { class: kind, x: x(first) + 4, y: kind === "holiday" ? top + em : bottom - 4 }, title),
    ]),
    ...levels.filter((level) => level >= low && level <= high).flatMap((level) => [
      svg("line", { class: "rule", x1: left, x2: right, y1: y(level), y2: y(level) }),
      svg("text", { class: "level", x: left - 0.5 * em, y: y(level), dy: "0.35em" }, `${level}${suffix}`),
    ]),
    ...ticks,
    ...marks({ x, y, gap }),
    ...(newest < 0 ? [] : [upright("origin", newest)]),
    upright("cursor", index));
  chart.addEventListener("click", ({ clientX }) => {
    const instant = instants[Math.round((clientX - frame.getBoundingClientRect().left - left) / gap)];
    if (instant) changeView({ at: iso(instant), step: null });
  });
  return chart;
}

/** A line through the values from step `first` up to `stop`. A null breaks it. */
export function line(name, values, { x, y }, first = 0, stop = values.length) {
  const moves = values.map((value, step) => (value === null || step < first || step >= stop
    ? "" : `${step === first || values[step - 1] === null ? "M" : "L"}${x(step)},${y(value)}`));
  return svg("path", { class: `line ${name}`, d: moves.join("") });
}

export function band(lower, upper, { x, y }, first = 0) {
  const edge = (values) => values.flatMap((value, step) => (value === null || step < first ? [] : [`${x(step)},${y(value)}`]));
  return svg("polygon", { class: "interval", points: [...edge(upper), ...edge(lower).reverse()].join(" ") });
}

/** The past as one line and the forecast as another, from the newest step on. */
export function pastAndForecast(values, scales, { instants }, origin) {
  const past = instants.findLastIndex((instant) => instant <= origin);
  return [line("actual", values, scales, 0, past + 1), line("forecast", values, scales, Math.max(0, past))];
}

function levelsBetween(least, most, wanted) {
  const rough = (most - least || 1) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const stride = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  const [first, last] = [Math.floor(least / stride), Math.ceil(most / stride)];
  return Array.from({ length: Math.max(2, last - first + 1) }, (_, n) => Number(((first + n) * stride).toPrecision(6)));
}
