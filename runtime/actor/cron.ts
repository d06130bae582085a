import { next, parse } from "effect/Cron";
import { messageOf } from "../base/errors.ts";
import { quote } from "../base/text.ts";

/** The first time after `now` that a cron expression names, in UTC unless a time zone is given. */
export function nextTick(cron: string, timeZone: string | undefined, now: number): number {
  try {
    let parsed = parse(cron, timeZone ?? "UTC");
    if (parsed._tag === "Success" && timeZone !== undefined && isInterval(cron, parsed.success.hours)) {
      parsed = parse(cron, timeZone, { onDstOverlap: "both" });
    }
    if (parsed._tag === "Failure") throw parsed.failure;
    return next(parsed.success, now).getTime();
  } catch (error) {
    const example = '"0 9 1 * *" with a time zone such as "Asia/Shanghai"';
    throw new RangeError(`cannot schedule by cron ${quote(cron)}: ${messageOf(error)}; write it like ${example}`);
  }
}

/**
 * Whether an expression says "every so often" rather than "at this time of day". When summer time ends and an hour
 * comes twice, the first kind ticks through both, and the second must not bill anybody twice.
 */
function isInterval(cron: string, hours: ReadonlySet<number>): boolean {
  const minutes = cron.trim().split(/\s+/).at(-5)!;
  return hours.size === 0 || hours.size === 24 || minutes.startsWith("*");
}
