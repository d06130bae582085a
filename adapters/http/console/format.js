/** A count or a rate. `null` stands for no limit. */
export function amount(value) {
  if (value === null) return "no limit";
  return value.toLocaleString("en-US", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

/** A count with its noun. */
export function counted(count, noun) {
  return `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** Milliseconds in the unit that suits them. */
export function span(ms) {
  if (ms < 1_000) return `${amount(Math.max(0, ms))} ms`;
  if (ms < 120_000) return `${amount(ms / 1_000)} s`;
  if (ms < 7_200_000) return `${amount(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${amount(ms / 3_600_000)} h` : `${amount(ms / 86_400_000)} days`;
}

/** A moment in the reader's time zone. */
export function moment(ms) {
  return new Date(ms).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });
}

/** A node's sentence on why an actor waits, with its time in the reader's time zone. */
export function reason(why) {
  return why.replace(/(?<=until )\d{4}-\d\d-\d\dT[\d:.]+Z/, moment);
}

/** The median and the 99th percentile. */
export function latency(of) {
  return of === null ? "–" : `${span(of.p50)} / ${span(of.p99)}`;
}

/** Text cut to a length that suits a cell. */
export function cut(text, length) {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}
