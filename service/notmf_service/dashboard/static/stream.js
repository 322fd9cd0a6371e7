// The chosen network's event stream. A browser allows only six connections to a server, so one tab
// alone holds a stream: the one that was opened or used last. The others poll.

import { listen } from "./api.js";

const RETRY_MS = 15_000;
const tabs = new BroadcastChannel("notmf-stream");
let stream = null;
let claimedAt = 0; // It is 0 while another tab has the stream.

export const isLive = () => Boolean(stream?.isLive);

/** Calls `wake` at each event, and when the stream ends. After a refusal it rests for a while. */
export function subscribe(name, wake) {
  if (!claimedAt || (stream?.name === name && performance.now() < stream.retryAt)) return;
  stream?.controller.abort();
  const own = (stream = { name, controller: new AbortController(), isLive: false, retryAt: Infinity });
  const refused = () => {
    Object.assign(own, { isLive: false, retryAt: performance.now() + RETRY_MS });
    wake();
  };
  const report = (isLive) => () => {
    own.isLive = isLive;
    wake();
  };
  listen(name, { signal: own.controller.signal, onEvent: report(true), onBreak: report(false) }).catch(refused);
}

function claim() {
  claimedAt = Date.now();
  tabs.postMessage(claimedAt);
}

tabs.addEventListener("message", ({ data: theirs }) => {
  if (theirs < claimedAt) return;
  stream?.controller.abort();
  [stream, claimedAt] = [null, 0];
});
addEventListener("focus", claim);
claim();
