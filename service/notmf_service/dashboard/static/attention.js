// What needs attention: the alerts that are open, or were at the slider's time, and bad sensors.

import { get } from "./api.js";
import { html, refill } from "./elements.js";
import { iso } from "./snapshot.js";
import { count, plain } from "./wording.js";

const MOST_NAMED = 3;
const TITLES = {
  congestion: "Congestion on", queue: "Unusual queue on", sensor: "Bad sensor:", stale_feed: "The feed is stale", feed_shift: "The feed has shifted",
};

/** Alerts change without the network's version, so they are asked for every time. */
export async function showAttention({ name, segments, clock, origin, stepMs }, { instant }) {
  const span = instant < origin ? { start: iso(instant), end: iso(instant + stepMs) } : {};
  const { alerts } = await get([name, "alerts"], span);
  const alerted = new Set(alerts.filter(({ kind }) => kind === "sensor").map(({ subject }) => subject));
  const last = ({ kind }) => Number(kind === "sensor");
  const entries = alerts.toSorted((a, b) => last(a) - last(b)).map(({ kind, subject, detail }) => {
    const isSegment = kind === "sensor" || kind === "queue";
    const about = isSegment ? segments.labels[segments.rows.get(subject)] ?? subject : kind === "congestion" && subject;
    const target = isSegment ? { "data-segment": subject } : kind === "congestion" && { "data-corridor": subject };
    const dayAndTime = kind === "congestion" || kind === "queue" ? clock.time : clock.full;
    return entry(kind, target, [TITLES[kind], about].filter(Boolean).join(" "), plain(detail, { dayAndTime }));
  });

  // Sensors with no alert of their own share one row for each state, however many they are.
  const unwell = [...segments.ids.keys()].filter((row) => segments.health[row] !== "ok" && segments.freeFlow[row] && !alerted.has(segments.ids[row]));
  for (const [health, rows] of Map.groupBy(unwell, (row) => segments.health[row])) {
    const named = rows.slice(0, MOST_NAMED).map((row) => segments.labels[row]).join("; ");
    const title = `${count(rows.length)} ${rows.length === 1 ? "segment is" : "segments are"} ${health}`;
    entries.push(entry("sensor", { "data-segment": segments.ids[rows[0]] }, title, rows.length > MOST_NAMED ? `${named}; and others` : named));
  }
  refill("alerts", entries.length ? entries : [html("li", { class: "none" }, "No alerts, and no bad sensors.")]);
}

const entry = (kind, target, title, detail) => html("li", {}, html(target ? "button" : "div", { class: `alert ${kind}-alert`, ...target },
  html("b", { class: "clipped" }, title),
  html("span", { class: "note" }, detail)));
