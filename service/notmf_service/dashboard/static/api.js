// The public HTTP API, and the key that it may ask for.

const KEY = "notmf-key";
const PATIENCE_MS = 60_000;

/** A failed request. `status` is 0 when no reply came. */
export class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

const keptKey = () => sessionStorage.getItem(KEY);
export const hasKey = () => keptKey() !== null;
export const keepKey = (key) => sessionStorage.setItem(KEY, key);

/** GETs a path under /v1/networks. An array in `options` repeats its name. */
export const get = (path = [], options = {}) => json(request(path, options, {}));

export const send = (method, path, body, key) => json(request(path, {}, { method, body: JSON.stringify(body) }, key));

/** Calls `onEvent` for each burst of a network's events, until the stream ends or fails. */
export async function listen(network, signal, onEvent) {
  const reply = await request([network, "stream"], {}, { signal });
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    if (chunk.value.includes("data:")) onEvent();
  }
}

async function request(path, options, init, key = keptKey()) {
  const url = new URL(["v1/networks", ...path.map(encodeURIComponent)].join("/"), location.href);
  for (const [name, values] of Object.entries(options)) {
    for (const value of [values].flat()) url.searchParams.append(name, value);
  }
  const headers = { ...(key && { Authorization: `Bearer ${key}` }), ...(init.body && { "Content-Type": "application/json" }) };
  const reply = await fetch(url, { headers, signal: AbortSignal.timeout(PATIENCE_MS), ...init }).catch(lost);
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({}));
  throw new ApiError(reply.status, problem.detail ?? `HTTP status ${reply.status}`);
}

async function json(pending) {
  const reply = await pending;
  return reply.status === 204 ? null : reply.json().catch(lost);
}

function lost(error) {
  throw new ApiError(0, error.message);
}
