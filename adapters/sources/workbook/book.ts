import { posix } from "node:path";
import { type Archive, MIB, type Part, unreadable } from "./archive.ts";
import type { DayCount } from "./cell_text.ts";
import { type NumberFormat, readNumberFormats } from "./number_formats.ts";
import { isSet, parseWhole } from "./part_xml.ts";
import { SharedStrings } from "./shared_strings.ts";

const MAX_SHEET_BYTES = 2048 * MIB;
/** These are held in memory. */
const MAX_STRINGS_BYTES = 256 * MIB;
const MAX_OTHER_BYTES = 32 * MIB;

/** A tab of a workbook. */
export interface Sheet {
  readonly name: string;
  readonly hidden: boolean;
  /** Gives its cells' XML. A chart has none. */
  readonly part: (() => Part) | undefined;
}

/** What is needed to make text of a cell. */
export interface CellTables {
  readonly strings: SharedStrings;
  readonly formats: readonly NumberFormat[];
  readonly dayCount: DayCount;
}

/** All of a workbook but its cells. */
export interface Book extends CellTables {
  readonly sheets: readonly Sheet[];
}

/** A link from one part to another. Its type is the last word of a URL that differs between editions of the format. */
interface Link {
  readonly id: string;
  readonly type: string;
  readonly path: string;
}

/** Reads the list of sheets, the shared strings and the styles. */
export async function readBook(archive: Archive): Promise<Book> {
  const main = (await linksOf(archive, "")).find(({ type }) => type === "officeDocument")?.path ?? "xl/workbook.xml";
  if (main.endsWith(".bin")) throw unreadable("it is a binary .xlsb workbook");
  const links = await linksOf(archive, main);
  const linksById = new Map(links.map((link) => [link.id, link]));
  const sheets: Sheet[] = [];
  let dayCount: DayCount = "excel1900";
  await parseWhole(archive.part(main, MAX_OTHER_BYTES), {
    open(element, attributes) {
      if (element === "fileVersion" && attributes.appName === "Calc") dayCount = "libreOffice1900";
      if (element === "workbookPr" && isSet(attributes.date1904)) dayCount = "from1904";
      if (element !== "sheet") return;
      const { name = "", state = "visible" } = attributes;
      const id = Object.entries(attributes).find(([attribute]) => attribute.endsWith(":id"))?.[1];
      const link = linksById.get(id ?? "");
      if (id && !link) throw unreadable("one of its sheets is missing");
      const part = link?.type === "worksheet" ? () => archive.part(link.path, MAX_SHEET_BYTES) : undefined;
      sheets.push({ name, hidden: state !== "visible", part });
    },
  });
  if (sheets.length === 0) throw unreadable("it has no sheets");

  const optionalPart = (type: string, maxBytes: number): Part | undefined => {
    const path = links.find((link) => link.type === type)?.path ?? posix.join(posix.dirname(main), `${type}.xml`);
    return archive.has(path) ? archive.part(path, maxBytes) : undefined;
  };
  const formats = await readNumberFormats(optionalPart("styles", MAX_OTHER_BYTES));
  const strings = await SharedStrings.read(optionalPart("sharedStrings", MAX_STRINGS_BYTES));
  return { sheets, strings, formats, dayCount };
}

/** The links from a part, or with an empty path those from the archive itself. */
async function linksOf(archive: Archive, from: string): Promise<Link[]> {
  const folder = posix.dirname(from);
  const name = posix.join(folder, "_rels", `${posix.basename(from)}.rels`);
  const links: Link[] = [];
  if (!archive.has(name)) return links;
  await parseWhole(archive.part(name, MAX_OTHER_BYTES), {
    open(element, { Id: id = "", Type: type = "", Target: target = "" }) {
      if (element !== "Relationship") return;
      const path = posix.resolve("/", folder, target.replaceAll("\\", "/")).slice(1);
      links.push({ id, type: posix.basename(type), path });
    },
  });
  return links;
}
