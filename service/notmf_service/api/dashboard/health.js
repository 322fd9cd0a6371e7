// Feed health: coverage by step, the age of the origin, and the state of the fit.

import { announce, byId, html, svg, write } from "./elements.js";
import { clockOf, count, duration, percent } from "./wording.js";

// A feed that posts each step once it has ended is up to two steps behind, and healthy.
const STALE_STEPS = 3;
const SILENT_HEIGHT = 0.04;

export function showStatus({ settings, status }) {
  const clock = clockOf(settings.timezone);
  const minutes = Math.max(0, status.origin_age_seconds / 60);
  const stale = status.origin && minutes > STALE_STEPS * settings.step_minutes;
  byId("simulated").hidden = !settings.simulated;
  write("freshness", status.origin
    ? `Newest step ${clock.time(status.origin)} ${settings.timezone}, begun ${duration(minutes)} ago`
    : "");
  announce("stale", stale
    ? `The feed is stale: its newest step is ${clock.full(status.origin)}, ${duration(minutes)} ago. Forecasts start from then, not from now.`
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

function fitReport({ method, fit: { state, progress, detail, fitted_at } }, clock) {
  const news = {
    waiting_for_data: () => `No fit yet: ${detail}`,
    queued: () => "A fit is queued.",
    running: () => `Fitting: ${percent(progress ?? 0)}`,
    fitted: () => `Fitted ${clock.full(fitted_at)}.`,
    failed: () => `The last fit failed: ${detail}`,
  };
  return `Serving the ${method} forecast. ${news[state]()}`;
}

export function showCoverage({ coverage, status, clock }) {
  // The time before a network's first reading is no outage.
  const start = Math.max(0, coverage.timestamps.indexOf(status.oldest));
  const { segments } = coverage;
  const [timestamps, readings] = [coverage.timestamps.slice(start), coverage.readings.slice(start)];
  const most = Math.max(1, ...readings);
  const bars = readings.map((seen, x) => {
    const height = seen ? seen / most : SILENT_HEIGHT;
    const title = svg("title", {}, `${clock.dayAndTime(timestamps[x])}: ${percent(seen / segments)}`);
    return svg("rect", { class: seen ? "read" : "silent", x, y: 1 - height, width: 0.8, height }, title);
  });
  const silent = readings.filter((seen) => !seen).length;
  const label = `Segments read in each step: at most ${percent(most / segments)}, with ${silent} silent steps`;
  const frame = { viewBox: `0 0 ${bars.length} 1`, preserveAspectRatio: "none", role: "img", "aria-label": label };
  byId("coverage").replaceChildren(svg("svg", frame, ...bars));

  const newest = readings.at(-1);
  write("coverage-note", `${count(newest)} of ${count(segments)} segments read in the newest step (${percent(newest / segments)})`);
  const marks = [clock.dayAndTime(timestamps[0]), `peak ${percent(most / segments)}`, clock.dayAndTime(timestamps.at(-1))];
  byId("coverage-range").replaceChildren(...marks.map((mark) => html("span", {}, mark)));
}
