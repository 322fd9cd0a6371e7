// The theme, what the colours stand for, and their legend.

import { changeView, currentView } from "./address.js";
import { byId, html } from "./elements.js";
import { currentBands, isAgainstTypical, isDark, prefersDark } from "./scale.js";

export function showAppearance() {
  document.documentElement.style.colorScheme = isDark() ? "dark" : "light";
  byId("theme").textContent = isDark() ? "Light theme" : "Dark theme";
  byId("mode").value = isAgainstTypical() ? "typical" : "flow";
  byId("colour-safe").checked = currentView().colours === "safe";
  byId("legend").replaceChildren(...currentBands().map(({ colour, width, label }) =>
    html("li", { style: { "--colour": colour, "--width": width } }, label)));
}

byId("theme").addEventListener("click", () => changeView({ theme: isDark() ? "light" : "dark" }));
byId("mode").addEventListener("change", ({ target }) => changeView({ mode: target.value }));
byId("colour-safe").addEventListener("change", ({ target }) => changeView({ colours: target.checked ? "safe" : null }));
prefersDark.addEventListener("change", showAppearance);
addEventListener("hashchange", showAppearance);
showAppearance();
