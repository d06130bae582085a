/** Writes workbooks, sound and unsound, for tests and benchmarks. @module */
import { Buffer } from "node:buffer";
import { crc32, deflateRawSync } from "node:zlib";

/** A file in a zip archive. `size` and `checksum` are what the archive claims, by default the truth. */
export interface ZipPart {
  content: string | Uint8Array;
  size?: number;
  checksum?: number;
  stored?: boolean;
}

function littleEndian(...fields: [bytes: number, value: number][]): Buffer {
  return Buffer.concat(fields.map(([bytes, value]) => {
    const field = Buffer.alloc(bytes);
    field.writeUIntLE(value, 0, bytes);
    return field;
  }));
}

export function zip(parts: Record<string, ZipPart | string>): Buffer {
  const body: Uint8Array[] = [];
  const directory: Uint8Array[] = [];
  let offset = 0;
  for (const [path, given] of Object.entries(parts)) {
    const part = typeof given === "string" ? { content: given } : given;
    const content = typeof part.content === "string" ? Buffer.from(part.content) : part.content;
    const packed = part.stored ? content : deflateRawSync(content);
    const name = Buffer.from(path);
    const start = littleEndian([2, 20], [2, 0], [2, part.stored ? 0 : 8], [4, 0], [4, part.checksum ?? crc32(content)]);
    const sizes = littleEndian([4, packed.length], [4, part.size ?? content.length], [2, name.length], [2, 0]);
    body.push(littleEndian([4, 0x04034b50]), start, sizes, name, packed);
    const place = littleEndian([6, 0], [4, 0], [4, offset]);
    directory.push(littleEndian([4, 0x02014b50], [2, 20]), start, sizes, place, name);
    offset += 30 + name.length + packed.length;
  }
  const list = Buffer.concat(directory);
  const count = Object.keys(parts).length;
  const end = littleEndian([4, 0x06054b50], [4, 0], [2, count], [2, count], [4, list.length], [4, offset], [2, 0]);
  return Buffer.concat([...body, list, end]);
}

/** A cell with its own text, a number, or any XML given as `{ xml }`. */
export function cell(value): string {
  if (typeof value === "number") return `<c><v>${value}</v></c>`;
  return value.xml ?? `<c t="inlineStr"><is><t>${value}</t></is></c>`;
}

/** A number in the workbook's format at this index of `formats`. */
export const formatted = (value, index = 0) => ({ xml: `<c s="${index + 1}"><v>${value}</v></c>` });

/** A sheet's XML. A row is a list of cells, or XML. */
export function sheet(rows, { before = "", after = "" } = {}): string {
  const xml = rows.map((row) => typeof row === "string" ? row : `<row>${row.map(cell).join("")}</row>`);
  return `<worksheet>${before}<sheetData>${xml.join("")}</sheetData>${after}</worksheet>`;
}

/** The parts of a workbook with these sheets. `strings` are the insides of `<si>`; `formats` are codes or ids. */
export function workbookParts(
  sheets: Record<string, ZipPart | string>,
  { strings = [], formats = [], from1904 = "0" } = {},
) {
  const link = (id, type, target) => `<Relationship Id="${id}" Type="urn:example/${type}" Target="${target}"/>`;
  const names = Object.keys(sheets);
  const tabs = names.map((name, i) => `<sheet name="${name}" r:id="s${i}"/>`).join("");
  const links = names.map((_, i) => link(`s${i}`, "worksheet", `worksheets/sheet${i + 1}.xml`)).join("");
  const codes = formats.map((code, i) =>
    typeof code === "number" ? "" : `<numFmt numFmtId="${164 + i}" formatCode="${code.replaceAll('"', "&quot;")}"/>`
  ).join("");
  const styles = formats.map((code, i) => `<xf numFmtId="${typeof code === "number" ? code : 164 + i}"/>`).join("");
  return {
    "_rels/.rels": `<Relationships>${link("w", "officeDocument", "xl/workbook.xml")}</Relationships>`,
    "xl/workbook.xml": `<workbook><workbookPr date1904="${from1904}"/><sheets>${tabs}</sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": `<Relationships>${links}${link("t", "sharedStrings", "sharedStrings.xml")}` +
      `${link("y", "styles", "styles.xml")}</Relationships>`,
    "xl/styles.xml": `<styleSheet><numFmts>${codes}</numFmts><cellXfs><xf/>${styles}</cellXfs></styleSheet>`,
    "xl/sharedStrings.xml": `<sst>${strings.map((xml) => `<si>${xml}</si>`).join("")}</sst>`,
    ...Object.fromEntries(names.map((name, i) => [`xl/worksheets/sheet${i + 1}.xml`, sheets[name]])),
  };
}

/** A workbook of one sheet. */
export function workbook(rows, options = {}): Buffer {
  return zip(workbookParts({ Sheet1: sheet(rows, options) }, options));
}
