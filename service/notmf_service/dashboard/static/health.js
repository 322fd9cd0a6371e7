// Feed health: coverage by step, the age of the origin, and the state of the fit.

import { showChart } from "./chart.js";
import { announce, byId, svg, write } from "./elements.js";
import { clockOf, count, duration, percent, plain } from "./wording.js";

const MOST_STEPS = 20_160;

export function showStatus({ settings, status }) {
  const clock = clockOf(settings.timezone);
  const minutes = Math.max(0, status.origin_age_seconds / 60);
  byId("simulated").hidden = !settings.simulated;
  write("freshness", status.origin
    ? `Newest step ${clock.time(status.origin)}, ${settings.timezone}`
    : "");
  announce("stale", status.stale
    ? `The feed is stale: its newest step is ${clock.full(status.origin)}, ${duration(minutes)} ago. Anything later is a forecast.`
    : "");

  const { state, progress } = status.fit;
  write("fit", fitReport(status, clock));
  byId("fit").classList.toggle("failed", state === "failed");
  Object.assign(byId("fit-progress"), { hidden: state !== "running", value: progress ?? 0 });
}

export function clearStatus() {
  byId("simulated").hidden = true;
  write("freshness", "");
  announce("stale", "");
}

function fitReport({ fit: { state, progress, detail, fitted_at } }, clock) {
  const reports = {
    waiting_for_data: () => "There is too little history for a model, so forecasts follow the latest readings.",
    queued: () => "The model is waiting to be fitted.",
    running: () => `Fitting the model: ${percent(progress ?? 0)}`,
    fitted: () => `The model was fitted on ${clock.full(fitted_at)}.`,
    failed: () => `The last fit failed. ${plain(detail, clock)}`,
  };
  return reports[state]();
}

export async function showCoverage(snapshot, period) {
  const { ask, origin, stepMs, clock } = snapshot;
  const steps = Math.max(1, Math.min(MOST_STEPS, Math.ceil((origin - period.instants[0]) / stepMs) + 1));
  const { segments, timestamps, readings } = await ask("coverage", { steps });
  const byInstant = new Map(timestamps.map((instant, step) => [Date.parse(instant), readings[step]]));
  const counts = period.instants.map((instant) => byInstant.get(instant));
  const at = Math.min(period.instant, origin);
  const seen = byInstant.get(at) ?? 0;
  const label = `${count(seen)} of ${count(segments)} segments reported at ${clock.time(at)} (${percent(seen / segments)})`;
  write("coverage-note", label);
  showChart(byId("coverage"), {
    snapshot, period, label, suffix: "%", most: Math.max(1, ...counts.map((each) => (100 * each) / segments || 0)),
    marks: ({ x, y, gap }) => counts.flatMap((each, step) => {
      const width = Math.min(0.8 * gap, 12);
      const height = Math.max(3, y(0) - y((100 * each) / segments));
      return each === undefined ? [] : [svg("rect", { class: each ? "read" : "silent", x: x(step) - width / 2, width, y: y(0) - height, height })];
    }),
  });
}
