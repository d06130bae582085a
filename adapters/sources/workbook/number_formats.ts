import type { Part } from "./archive.ts";
import { parseWhole } from "./part_xml.ts";

/** What a cell's format makes of a number. `digits` is how many it pads to with zeros, as `0000` does. */
export type NumberFormat =
  | { readonly kind: "date" | "datetime" | "time" | "duration" }
  | { readonly kind: "number"; readonly digits: number };

export const PLAIN: NumberFormat = { kind: "number", digits: 1 };

/**
 * The formats that a workbook names by number alone. Those from 27 to 36 and from 50 are East Asian and Thai. A few
 * are times in China and dates in Japan: as `datetime`, their value tells.
 */
const BUILT_IN = {
  date: [14, 15, 16, 17, 27, 28, 29, 30, 31, 36, 50, 51, 54, 57, 58, 71, 72, 73, 74, 81],
  datetime: [22, 34, 35, 52, 53, 55, 56, 77],
  time: [18, 19, 20, 21, 32, 33, 45, 47, 75, 76, 78, 80],
  duration: [46, 79],
} as const;

/** Excel allows 255 characters. */
const MAX_CODE_LENGTH = 1024;

/** The number format of each cell style, by the style's index. */
export async function readNumberFormats(styles: Part | undefined): Promise<NumberFormat[]> {
  if (!styles) return [];
  const numfmt = await import("numfmt");
  const formats = new Map<number, NumberFormat>();
  for (const kind of ["date", "datetime", "time", "duration"] as const) {
    for (const id of BUILT_IN[kind]) formats.set(id, { kind });
  }
  const ids: number[] = [];
  // Conditional formats and named styles use the same elements in other sections.
  let section: string | undefined;
  await parseWhole(styles, {
    open(name, { numFmtId = "0", formatCode }) {
      if (name === "numFmts" || name === "cellXfs") section = name;
      else if (name === "xf" && section === "cellXfs") ids.push(Number(numFmtId));
      else if (name === "numFmt" && section === "numFmts" && formatCode) {
        formats.set(Number(numFmtId), formatOf(formatCode.slice(0, MAX_CODE_LENGTH), numfmt));
      }
    },
    close(name) {
      if (name === section) section = undefined;
    },
  });
  return ids.map((id) => formats.get(id) ?? PLAIN);
}

function formatOf(code: string, numfmt: typeof import("numfmt")): NumberFormat {
  const { type } = numfmt.getFormatInfo(code);
  const types = numfmt.tokenize(code).map((token) => token.type);
  if (type === "date" || type === "datetime" || type === "time") {
    return { kind: types.includes(numfmt.TOKEN_DURATION) ? "duration" : type };
  }
  const end = types.findIndex((each) => each === numfmt.TOKEN_BREAK || each === numfmt.TOKEN_POINT);
  const zeros = types.slice(0, end < 0 ? undefined : end).filter((each) => each === numfmt.TOKEN_ZERO);
  return type === "number" ? { kind: "number", digits: zeros.length } : PLAIN;
}
