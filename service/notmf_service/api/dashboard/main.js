// Follows the server: polls the chosen network's status, and reloads when its version changes.

import { changeView, currentView } from "./address.js";
import { get, keepKey } from "./api.js";
import { showBoard } from "./board.js";
import { announce, byId } from "./elements.js";
import { clearStatus, showStatus } from "./health.js";
import { showEmpty, showFailure, showNetworks, showScreen } from "./screens.js";
import { loadSnapshot } from "./snapshot.js";

const POLL_MS = 2000;
const LIST_MS = 15_000;

let listing = null;
let snapshot = null;
let wake;

async function networkNames() {
  if (!listing?.names.includes(currentView().network) || performance.now() > listing.expires) {
    const { networks } = await get();
    listing = { names: networks.map(({ name }) => name), expires: performance.now() + LIST_MS };
  }
  return listing.names;
}

async function refresh() {
  const names = await networkNames();
  const name = currentView().network ?? names[0];
  showNetworks(names, name);
  if (!names.includes(name)) {
    snapshot = null;
    clearStatus();
    return showEmpty(name ? `There is no network called ${name}` : "No networks yet", "my-city");
  }
  if (!currentView().network) changeView({ network: name });

  const network = await get([name]);
  if (snapshot?.name !== name) snapshot = null;
  if (!network.status.readings) {
    snapshot = null;
    showStatus(network);
    return showEmpty(`${name} has no readings yet`, name);
  }
  if (!snapshot) showScreen("loading");
  showStatus(network);
  if (snapshot?.status.version !== network.status.version) snapshot = await loadSnapshot(network, snapshot);
  else if (!byId("board").hidden && byId("trouble").hidden) return;
  if (currentView().network !== name) return;
  showScreen("board");
  await showBoard(snapshot);
}

async function follow() {
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve));
    const started = performance.now();
    try {
      await refresh();
      announce("trouble", "");
    } catch (error) {
      listing = null;
      showFailure(error);
    }
    // Resting as long as the load took keeps a large network from occupying the server.
    const rest = Math.max(POLL_MS, performance.now() - started);
    const rested = byId("locked").hidden ? [new Promise((resolve) => setTimeout(resolve, rest))] : [];
    await Promise.race([woken, ...rested]);
  }
}

addEventListener("hashchange", () => {
  if (snapshot?.name === currentView().network) showBoard(snapshot).catch(showFailure);
  else wake();
});
byId("networks").addEventListener("change", ({ target }) => changeView({ network: target.value, segment: null }));
byId("locked").addEventListener("submit", (event) => {
  event.preventDefault();
  keepKey(byId("key").value.trim());
  event.target.reset();
  wake();
});

follow();
