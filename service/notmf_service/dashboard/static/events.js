// A network's events, for any web page. Unlike EventSource it can send a key, and it outlasts a
// proxy's errors while the server restarts. It imports nothing, so it can be copied.

const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 15_000;

/**
 * Calls `onEvent(type, data)` for each event at `url`, and `onBreak()` whenever the stream ends.
 * It then connects again from the last event, until `signal` aborts. It rejects if it is refused.
 */
export async function follow(url, { key, signal, onEvent, onBreak = () => {} }) {
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  for (let pause = FIRST_PAUSE_MS; !signal?.aborted; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
    const reply = await fetch(url, { headers, signal }).catch(() => null);
    if (reply?.ok) {
      pause = FIRST_PAUSE_MS;
      for await (const { id, event, data } of messagesOf(reply)) {
        headers["Last-Event-ID"] = id;
        onEvent(event, JSON.parse(data));
      }
    } else if (reply && reply.status < 500 && reply.status !== 429) {
      const problem = await reply.json().catch(() => ({}));
      throw new Error(problem.detail ?? `HTTP status ${reply.status}`);
    }
    onBreak();
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

async function* messagesOf(reply) {
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ""; ; ) {
    const { done, value } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const blocks = (rest + value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks.filter((each) => each.startsWith("id: "))) {
      yield Object.fromEntries(block.split("\n").map((line) => line.split(/: (.*)/s, 2)));
    }
  }
}
