// Which screen the page is on, the network picker, and what is said when something fails.

import { ApiError, hasKey } from "./api.js";
import { announce, byId, html, write } from "./elements.js";
import { clearStatus } from "./health.js";
import { plain } from "./wording.js";

const SCREENS = ["loading", "empty", "locked", "board"];

export function showScreen(name) {
  for (const screen of SCREENS) byId(screen).hidden = screen !== name;
  byId("finder").hidden = name !== "board";
}

export function showNetworks(names, chosen) {
  const picker = byId("networks");
  if ([...picker.options].map((option) => option.value).join() !== names.join()) {
    picker.replaceChildren(...names.map((name) => html("option", {}, name)));
  }
  if (picker.value !== chosen) picker.value = chosen;
  picker.hidden = !names.length;
  document.title = chosen ? `${chosen} · notmf` : "notmf";
}

export function showEmpty(title, network) {
  const url = new URL(".", location.href).href.replace(/\/$/, "");
  write("empty-title", title);
  write("empty-command", `notmf ingest speeds.csv --network ${network} --timezone ${Intl.DateTimeFormat().resolvedOptions().timeZone} --url ${url}`);
  showScreen("empty");
}

export function showFailure(error) {
  if (error.status === 401 || error.status === 403) return askForKey();
  if (!(error instanceof ApiError)) reportError(error);
  const cause = error.status === 0 ? "The server is unreachable." : `The page could not refresh: ${plain(error.message)}.`;
  const caveat = byId("board").hidden ? "" : " What is shown may be out of date.";
  announce("trouble", `${cause}${caveat} Trying again.`);
}

function askForKey() {
  const asking = !byId("locked").hidden;
  write("key-hint", hasKey()
    ? "That key was refused. Check it, and try again."
    : "Enter a read key. It is kept in this tab only, until the tab closes.");
  announce("trouble", "");
  clearStatus();
  showScreen("locked");
  if (!asking) byId("key").focus();
}
