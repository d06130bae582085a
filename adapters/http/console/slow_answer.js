import { operate } from "./api.js";

const LEAST_GAP_MS = 2_000;
/** A page that is left open keeps a node busy with a question for at most one part in this many. */
const GAP_FACTOR = 10;

/**
 * For an operation that may be slow, on a page that refreshes. The function that it gives never waits: it gives the
 * latest `{result}` or `{error}` for its input, or `{}` before the first, and asks again when that is due.
 */
export function slowAnswer(name) {
  let known = {};
  addEventListener("hashchange", () => known = {});
  addEventListener("changed", () => known.stale = true);
  const ask = async (entry, input) => {
    const first = entry.answer === undefined;
    const startedAt = performance.now();
    Object.assign(entry, { asking: true, stale: false });
    entry.answer = await operate(name, input, Infinity).then((result) => ({ result }), (error) => ({ error }));
    const now = performance.now();
    Object.assign(entry, { asking: false, dueAt: now + Math.max(LEAST_GAP_MS, GAP_FACTOR * (now - startedAt)) });
    if (first) dispatchEvent(new Event("loaded"));
  };
  return (input) => {
    const question = JSON.stringify(input);
    if (known.question !== question) known = { question, stale: true };
    if (!known.asking && (known.stale || performance.now() >= known.dueAt)) void ask(known, input);
    return known.answer ?? {};
  };
}
