import { UsageError } from "../../runtime/base/errors.ts";
import { findColumn, fold, shown } from "./column_names.ts";
import { type FileRow, sharedColumns, type TextPass } from "./file_format.ts";
import type { Notices } from "./notices.ts";
import type { SourceOptions } from "./source.ts";
import { MAX_LINE_LENGTH, TOO_LONG, UNDECODABLE } from "./text_lines.ts";
import { localName, type XmlEvent, xmlEvents } from "./xml_elements.ts";
import { fieldsOf, type XmlTree } from "./xml_fields.ts";
import { findRowElement, holderOfKey, type RowElement } from "./xml_row_element.ts";

/** Reads XML in which each row is an element, and its attributes and the elements in it are the fields. */
export async function* readXmlRecords({ bytes, notices }: TextPass, options: SourceOptions): AsyncGenerator<FileRow[]> {
  const events = (): AsyncIterable<XmlEvent[]> => xmlEvents(bytes(), options);
  const { record } = options;
  const rowElement = record === undefined ? await findRowElement(events, options.columns?.[0]) : { name: record };
  if (rowElement === undefined) return;
  const rows = new XmlRows(rowElement, options, notices);
  let found = false;
  for await (const batch of events()) {
    const taken: FileRow[] = [];
    for (const event of batch) {
      const row = rows.take(event);
      if (row) taken.push(row);
    }
    found ||= taken.length > 0;
    yield taken;
  }
  if (!found) throw new UsageError(`no element ${shown(rowElement.name)}; name the one that is a row with --record`);
}

/** Makes rows of a document's events. It holds one row's elements at a time. */
class XmlRows {
  readonly #name: string;
  readonly #depth: number | undefined;
  readonly #wanted: readonly string[];
  readonly #key: string | undefined;
  readonly #isNamedByUser: boolean;
  readonly #notices: Notices;
  /** The row that is being read, and the elements in it that are still open. */
  readonly #open: XmlTree[] = [];
  #refused: string | undefined;
  #columns: readonly string[] = [];

  constructor({ name, depth }: RowElement, { columns = [], record }: SourceOptions, notices: Notices) {
    this.#name = localName(name).toLowerCase();
    this.#depth = depth;
    this.#wanted = columns;
    this.#key = columns[0] === undefined ? undefined : fold(columns[0]);
    this.#isNamedByUser = record !== undefined;
    this.#notices = notices;
  }

  /** Gives a row if the event ends one. */
  take(event: XmlEvent): FileRow | undefined {
    const { element } = event;
    const row = this.#open[0];
    if (!row) {
      const isRow = element.name.toLowerCase() === this.#name && element.depth === (this.#depth ?? element.depth);
      if (event.kind === "open" && isRow) this.#open.push({ element, content: [] });
      else this.#passOver(event);
      return undefined;
    }
    const fits = event.offset - row.element.offset <= MAX_LINE_LENGTH;
    if (!fits) this.#refused = TOO_LONG;
    if (event.kind === "close") {
      this.#checkForInnerRow(event, row);
      this.#open.pop();
      return element === row.element ? this.#finish(row) : undefined;
    }
    const content = event.kind === "text" ? event.text : { element, content: [] };
    if (fits) this.#open.at(-1)!.content.push(content);
    if (typeof content !== "string") this.#open.push(content);
    return undefined;
  }

  /** Gives notice of what stands outside every row. */
  #passOver(event: XmlEvent): void {
    const { element } = event;
    if (!this.#isNamedByUser && this.#key !== undefined && holderOfKey(event, this.#key)) {
      throw new UsageError(
        `line ${element.line}: a key stands outside any ${shown(this.#name)} element; say which is a row with --record`,
      );
    }
    const note = (name: string): void =>
      this.#notices.add(`line ${element.line}`, `${shown(name)} is outside the rows, and is not loaded`);
    if (event.kind === "text" && event.text.trim() !== "") note(element.field);
    if (event.kind === "open") element.attributes.forEach(([name]) => note(name));
  }

  /** As a field of the outer row, the inner one would give no command. */
  #checkForInnerRow(event: XmlEvent, row: XmlTree): void {
    const { element } = event;
    const isInner = (each = element): boolean => each.depth > row.element.depth && each.name === row.element.name;
    if (this.#key === undefined || !(isInner() || isInner(element.parent))) return;
    const holder = holderOfKey(event, this.#key);
    if (holder && isInner(holder)) this.#refused ??= `the row on line ${holder.line} is inside this one; move it out`;
  }

  #finish(row: XmlTree): FileRow {
    const { columns, values, lists } = fieldsOf(row);
    this.#columns = sharedColumns(this.#columns, columns);
    const repeated = lists.length === 0 ? undefined : this.#wanted.find((name) => findColumn(lists, name) >= 0);
    let refused = this.#refused;
    this.#refused = undefined;
    if (values.some((value) => value.includes("\uFFFD"))) refused ??= UNDECODABLE;
    if (repeated !== undefined) {
      refused ??= `the row has more than one ${shown(repeated)}; if each is a row, name its element with --record`;
    }
    return { position: 0, line: row.element.line, columns: this.#columns, values, refused };
  }
}
