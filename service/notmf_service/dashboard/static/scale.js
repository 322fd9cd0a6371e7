// Colours for speed. The slower a band, the wider it is and the more it stands out from the
// ground: darker in the light theme, and brighter in the dark one. So hue is never the only sign.

import { currentView } from "./address.js";

const FLOW = [
  { from: 0.8, label: "80%+", width: 1 },
  { from: 0.65, label: "65–80", width: 1.3 },
  { from: 0.5, label: "50–65", width: 1.6 },
  { from: 0.35, label: "35–50", width: 2 },
  { from: 0, label: "Under 35", width: 2.5 },
];
const TYPICAL = [
  { from: 1.1, label: "Faster", width: 1.2 },
  { from: 0.9, label: "Typical", width: 0.9 },
  { from: 0.75, label: "−10%", width: 1.5 },
  { from: 0.55, label: "−25%", width: 2 },
  { from: 0, label: "−45%", width: 2.5 },
];
const coloured = (bands, ...themes) => themes.map((colours) => bands.map((band, index) => ({ ...band, colour: colours[index] })));
const TRAFFIC = coloured(FLOW,
  ["#6fcf7f", "#e9b52a", "#ee7420", "#d42424", "#7d0a14"], ["#2f7350", "#94801f", "#e0701c", "#ff6b6b", "#ffc2d6"]);
const SAFE = coloured(FLOW,
  ["#a5d3ee", "#e9b52a", "#de6248", "#9c2a7c", "#3b0f70"], ["#3a6489", "#8f7d2e", "#d9793f", "#f58fc6", "#ffe3f7"]);
const DIFFERENCE = coloured(TYPICAL,
  ["#3f97d9", "#b3bcc7", "#f0a04b", "#d6452b", "#7d0a14"], ["#3a78ad", "#55616f", "#b9803a", "#ff7a5c", "#ffc2d6"]);

export const prefersDark = matchMedia("(prefers-color-scheme: dark)");
export const isDark = () => (currentView().theme ?? (prefersDark.matches ? "dark" : "light")) === "dark";

export const UNKNOWN = { colour: "#8a94a166", width: 0.7 };
export const CLOSED = { colour: "#a445ed", width: 2.5, label: "Closed" };

export const isAgainstTypical = () => currentView().mode === "typical";
export const flowBands = () => (currentView().colours === "safe" ? SAFE : TRAFFIC)[Number(isDark())];
export const currentBands = () => (isAgainstTypical() ? DIFFERENCE[Number(isDark())] : flowBands());
export const bandOf = (ratio, bands) => bands.find((band) => ratio >= band.from) ?? UNKNOWN;

/** The band of a speed, in the mode that is chosen. */
export function banding() {
  const [bands, againstTypical] = [currentBands(), isAgainstTypical()];
  return (speed, freeFlow, typical) => bandOf(speed / (againstTypical ? typical : freeFlow), bands);
}
