// What needs attention: the alerts that are open, or were at the slider's time, and bad sensors.

import { get } from "./api.js";
import { html, refill } from "./elements.js";
import { iso } from "./snapshot.js";
import { plain } from "./wording.js";

const MOST_SENSORS = 20;
const TITLES = { congestion: "Congestion on", sensor: "Bad sensor:", stale_feed: "The feed is stale", feed_shift: "The feed has shifted" };

/** Alerts change without the network's version, so they are asked for every time. */
export async function showAttention({ name, segments, clock, origin, stepMs }, { instant }) {
  const span = instant < origin ? { start: iso(instant), end: iso(instant + stepMs) } : {};
  const { alerts } = await get([name, "alerts"], span);
  const alerted = new Set(alerts.filter(({ kind }) => kind === "sensor").map(({ subject }) => subject));
  const sensors = segments.ids
    .flatMap((subject, row) => (segments.health[row] === "ok" || !segments.freeFlow[row] || alerted.has(subject)
      ? [] : [{ kind: "sensor", subject, detail: `It is ${segments.health[row]}.` }]))
    .slice(0, MOST_SENSORS);

  const first = ({ kind }) => Number(kind === "sensor");
  const entries = [...alerts, ...sensors].sort((a, b) => first(a) - first(b)).map(({ kind, subject, detail }) => {
    const about = { congestion: subject, sensor: segments.labels[segments.rows.get(subject)] ?? subject }[kind];
    const target = { congestion: { "data-corridor": subject }, sensor: { "data-segment": subject } }[kind];
    return html("li", {}, html(target ? "button" : "div", { class: `alert ${kind}`, ...target },
      html("b", { class: "clipped" }, [TITLES[kind], about].filter(Boolean).join(" ")),
      html("span", { class: "note" }, plain(detail, { dayAndTime: kind === "congestion" ? clock.time : clock.full }))));
  });
  refill("alerts", entries.length ? entries : [html("li", { class: "none" }, "No alerts, and no bad sensors.")]);
}
