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

export const hasKey = () => sessionStorage.getItem(KEY) !== null;
export const keepKey = (key) => sessionStorage.setItem(KEY, key);

/** GETs a path under /v1/networks. An array in `options` repeats its name. */
export async function get(path = [], options = {}) {
  const url = new URL(["v1/networks", ...path.map(encodeURIComponent)].join("/"), location.href);
  for (const [name, values] of Object.entries(options)) {
    for (const value of [values].flat()) url.searchParams.append(name, value);
  }
  const headers = hasKey() ? { Authorization: `Bearer ${sessionStorage.getItem(KEY)}` } : {};
  const reply = await fetch(url, { headers, signal: AbortSignal.timeout(PATIENCE_MS) }).catch(lost);
  if (reply.ok) return reply.json().catch(lost);
  const problem = await reply.json().catch(() => ({}));
  throw new ApiError(reply.status, problem.detail ?? `HTTP status ${reply.status}`);
}

function lost(error) {
  throw new ApiError(0, error.message);
}
