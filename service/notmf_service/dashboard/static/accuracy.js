// The errors of forecasts as they were issued, beside the profile's.

import { byId, html, write } from "./elements.js";
import { duration, percent } from "./wording.js";

export async function showAccuracy({ ask, settings, origin, stepMs }, { instant }) {
  const { leads, unit, days, level } = await ask("accuracy");
  const current = leads.findLast(({ lead }) => origin + lead * stepMs <= instant)?.lead;
  write("accuracy-note", leads.length
    ? `Mean absolute error in ${unit}, up to ${days} days`
    : "No forecast has been scored yet. Scores appear as readings arrive for the steps ahead.");
  write("scores-level", `In ${level}% interval`);
  byId("scores").hidden = !leads.length;
  byId("score-rows").replaceChildren(...leads.map(({ lead, mae, profile, coverage }) =>
    html("tr", { "aria-current": lead === current },
      html("td", {}, duration(lead * settings.step_minutes)),
      errorCell(mae, profile.mae),
      errorCell(profile.mae, mae),
      html("td", {}, percent(coverage / 100)))));
}

function errorCell(error, rival) {
  const [own, other] = [error.toFixed(2), rival.toFixed(2)];
  return html("td", Number(own) < Number(other) ? { class: "better" } : {}, own);
}
