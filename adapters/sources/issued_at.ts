import * as DateTime from "effect/DateTime";
import { UsageError } from "../../runtime/base/errors.ts";
import type { Row } from "../../runtime/jobs/source.ts";
import { parseTime } from "../../runtime/wire/options.ts";
import { findColumn, shown } from "./column_names.ts";

/** A day, a time of day and an offset from UTC, as ISO 8601 and databases write them. */
const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d(?:[.,]\d+)?)?\s?(?:(Z|UTC)|([+-]\d\d)(?::?(\d\d))?)?)?$/i;
/** A decision that is dated further ahead would outrank the payments that are made until then. */
const AHEAD_MS = 60_000;
const QUARTER_HOUR_MS = 900_000;

/** Where and how rows tell when they were decided. */
export interface IssuedAtOptions {
  readonly column: string;
  /** The zone of times that name none. The default is UTC, with a notice. */
  readonly timeZone: string | undefined;
  readonly now: () => number;
  readonly onNotice: (message: string) => void;
}

/** Makes the function that gives a row's time in milliseconds since the Unix epoch, or says why it has none. */
export function issuedAtReader(options: IssuedAtOptions): (row: Row) => number | { refused: string } {
  const { column, timeZone, now, onNotice } = options;
  const fromLocal = localTimeReader(timeZone ?? "UTC");
  let columns: readonly string[] | undefined;
  let index = -1;
  let noticed = timeZone !== undefined;
  const timeOf = (text: string): number => {
    if (/^\d{10}(\.\d+)?$/.test(text)) return Math.round(Number(text) * 1000);
    if (/^\d{13}$/.test(text)) return Number(text);
    const [, day, minute = "00:00", second = ":00", utc, hours, minutes = "00"] = TIME.exec(text) ?? [];
    const time = parseTime(`${day}T${minute}${second.replace(",", ".")}${hours ? `${hours}:${minutes}` : "Z"}`);
    if (utc !== undefined || hours !== undefined || Number.isNaN(time)) return time;
    if (!noticed) onNotice(`times in ${shown(column)} name no zone, and are read as UTC; --time-zone gives another`);
    noticed = true;
    return fromLocal(time);
  };
  return (row) => {
    if (row.columns !== columns) {
      columns = row.columns;
      index = findColumn(columns, column);
    }
    const text = row.values[index]?.trim() ?? "";
    if (text === "") return { refused: `${column} is empty, so the row has no time of decision` };
    const time = timeOf(text);
    if (Number.isNaN(time)) return { refused: `${column} ${shown(text)} is not a time such as 2030-01-31T09:00:00Z` };
    if (time <= now() + AHEAD_MS) return time;
    return { refused: `${column} ${shown(text)} is in the future; mend it, or name its zone with --time-zone` };
  };
}

/** Turns a zone's local time, given as if it were UTC, into the real time. Of two that it may be, it is the earlier. */
function localTimeReader(name: string): (local: number) => number {
  const zone = DateTime.zoneFromString(name);
  if (zone._tag === "None") {
    throw new UsageError(`--time-zone must be a zone such as Asia/Shanghai, not ${shown(name)}`);
  }
  // Looking an offset up is slow, and offsets change only on a quarter of an hour.
  const offsets = new Map<number, number>();
  return (local) => {
    const start = Math.floor(local / QUARTER_HOUR_MS) * QUARTER_HOUR_MS;
    if (!offsets.has(start)) {
      const real = DateTime.makeZonedUnsafe(start, {
        timeZone: zone.value,
        adjustForTimeZone: true,
        disambiguation: "earlier",
      });
      offsets.set(start, start - DateTime.toEpochMillis(real));
    }
    return local - offsets.get(start)!;
  };
}
