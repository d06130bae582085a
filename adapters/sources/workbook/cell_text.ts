/** The text of a workbook's numbers and dates. None of it depends on the time zone. @module */
import { plainDigits } from "../spreadsheet_text.ts";
import type { NumberFormat } from "./number_formats.ts";

/** How many digits of a number a spreadsheet keeps. */
export const KEPT_DIGITS = 15;

const DAY_MS = 86_400_000;
const EPOCH_1900 = Date.UTC(1899, 11, 30);
const EPOCH_1904 = Date.UTC(1904, 0, 1);
const YEAR_10000 = Date.UTC(10_000, 0, 1);
/** Excel counts a 29 February 1900, which never was, so the days before this one are numbered one lower. */
const FALSE_LEAP_DAY = 60;
const INTEGER = /^-?\d+$/;

/** How a workbook numbers its days. Excel's count from 1900 and LibreOffice's agree from 1 March 1900 on. */
export type DayCount = "excel1900" | "libreOffice1900" | "from1904";

/** Integers keep their digits. A fraction loses the binary noise that a sheet stores but never shows. */
export function numberText(stored: string): string {
  if (INTEGER.test(stored)) return stored;
  const number = Number(stored);
  if (!Number.isFinite(number)) return stored;
  if (Math.abs(number) < 10 ** KEPT_DIGITS) return String(Number(number.toPrecision(KEPT_DIGITS)));
  // Written out in full, it would pass for an identifier that has all its digits.
  return plainDigits(stored.replace(/E(?=\d)/i, "E+").replace(/\.0+$/, ""));
}

/** A count of days as ISO 8601, or `undefined` if it is too large or small for a sheet to show as a date. */
export function dateText(days: number, kind: NumberFormat["kind"], count: DayCount): string | undefined {
  // A third of a day has no exact binary or decimal form, and cutting it off would give 07:59:59.999.
  const ms = Math.round(days * DAY_MS);
  const epoch = epochOf(days, count);
  if (!(epoch + Math.abs(ms) < YEAR_10000)) return undefined;
  if (kind === "duration" || (kind === "time" && ms < 0)) return clockText(ms);
  // A time that is part of a real date keeps the date. A few days are what is left over from adding times up.
  if (kind === "time" && days < 366) return clockText(ms % DAY_MS);
  if (kind === "datetime" && ms >= 0 && ms < DAY_MS && count !== "from1904") return clockText(ms);
  return isoText(new Date(epoch + ms));
}

/** A date that the workbook stores as ISO 8601 text, spelled like the others. */
export function storedDateText(stored: string): string {
  if (!/^\d{4}-\d\d-\d\dT/.test(stored)) return stored;
  const date = new Date(/(Z|[+-]\d\d:\d\d)$/.test(stored) ? stored : `${stored}Z`);
  return Number.isNaN(date.getTime()) ? stored : isoText(date);
}

function epochOf(days: number, count: DayCount): number {
  if (count === "from1904") return EPOCH_1904;
  return count === "excel1900" && days >= 1 && days < FALSE_LEAP_DAY ? EPOCH_1900 + DAY_MS : EPOCH_1900;
}

function isoText(date: Date): string {
  return date.toISOString().replace(/T00:00:00\.000Z$|(\.000)?Z$/, "");
}

/** `09:30:00`, with as many hours as there are. */
function clockText(ms: number): string {
  const length = Math.abs(ms);
  const hours = String(Math.floor(length / 3_600_000)).padStart(2, "0");
  const rest = new Date(length).toISOString().slice(13, 23).replace(".000", "");
  return `${ms < 0 ? "-" : ""}${hours}${rest}`;
}
