// The public HTTP API, and the key that it may ask for.

import { follow } from "./events.js";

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

/** Follows a network's events. The options are those of `follow`. */
export const listen = (network, options) => follow(urlOf([network, "stream"]), { key: keptKey(), ...options });

const urlOf = (path) => new URL(["v1/networks", ...path.map(encodeURIComponent)].join("/"), location.href);

async function request(path, options, init, key = keptKey()) {
  const url = urlOf(path);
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
