import { shown } from "../column_names.ts";
import { MAX_LINE_LENGTH } from "../text_lines.ts";
import { type Part, unreadable } from "./archive.ts";
import type { CellTables } from "./book.ts";
import { dateText, KEPT_DIGITS, numberText, storedDateText } from "./cell_text.ts";
import { PLAIN } from "./number_formats.ts";
import { type Attributes, cellTooLong, isSet, type XmlListener } from "./part_xml.ts";
import { RichText, unescapeText } from "./shared_strings.ts";

const MAX_COLUMNS = 16_384;

const UNCALCULATED = "a formula has no stored result, and is read as empty; open the workbook and save it again";
const PADDED = "zeros that only the number format adds are not read; if they matter, keep the value in a text cell";
const NO_FORMAT = "the number format is missing from the workbook, so a date would be read as a plain number";
const LONG_NUMBER = `a spreadsheet keeps only ${KEPT_DIGITS} digits of a number; keep long identifiers in text cells`;

/** A cell that holds something. */
export interface SheetCell {
  /** From 0. */
  readonly column: number;
  readonly text: string;
  /** How the text differs from what the sheet shows, if it does. */
  readonly notice?: string | undefined;
}

/** A row that holds something. Only its filled cells are here, so that a far cell costs no more than a near one. */
export interface SheetRow {
  readonly number: number;
  readonly hidden: boolean;
  readonly cells: SheetCell[];
  /** Its characters in all. Cells past `MAX_LINE_LENGTH` are dropped. */
  length: number;
}

/** Makes rows of a sheet's XML. The caller takes them, and the merged ranges, out of their lists as they come. */
export class SheetParser implements XmlListener {
  readonly rows: SheetRow[] = [];
  /** Such as `A2:A4`. They come after the last row. */
  readonly mergedRanges: string[] = [];
  /** By column. They come before the first row. */
  readonly hiddenColumns: Uint8Array = new Uint8Array(MAX_COLUMNS);
  readonly #part: Part;
  readonly #tables: CellTables;
  readonly #inline: RichText;
  #rowNumber = 0;
  #row: SheetRow | undefined;
  #column = -1;
  #cell: Attributes | undefined;
  #hasFormula = false;
  #value: string | undefined;
  #inValue = false;

  constructor(part: Part, tables: CellTables) {
    this.#part = part;
    this.#tables = tables;
    this.#inline = new RichText(part);
  }

  open(name: string, attributes: Attributes): void {
    if (this.#cell) {
      this.#inValue = name === "v";
      if (this.#inValue) this.#value = "";
      else if (name === "f") this.#hasFormula = true;
      else this.#inline.open(name);
    } else if (name === "c") this.#openCell(attributes);
    else if (name === "row") this.#openRow(attributes);
    else if (name === "mergeCell") this.mergedRanges.push(attributes.ref ?? "");
    else if (name === "col" && isSet(attributes.hidden)) {
      this.hiddenColumns.fill(1, Number(attributes.min) - 1, Number(attributes.max));
    }
  }

  text(text: string): void {
    if (!this.#inValue) {
      this.#inline.text(text);
      return;
    }
    this.#value += text;
    if (this.#value!.length > MAX_LINE_LENGTH) throw cellTooLong(this.#part);
  }

  close(name: string): void {
    this.#inValue = false;
    if (name === "c" && this.#cell) this.#closeCell(this.#cell);
    else if (this.#cell) this.#inline.close(name);
    else if (name === "row" && this.#row) {
      if (this.#row.cells.length > 0) this.rows.push(this.#row);
      this.#row = undefined;
    }
  }

  /** Rows and cells may leave out their place, and then follow the one before. */
  #openRow({ r, hidden }: Attributes): void {
    this.#rowNumber = r === undefined ? this.#rowNumber + 1 : Number(r);
    if (this.#row || !Number.isSafeInteger(this.#rowNumber)) throw this.#damaged("a row has no proper place");
    this.#row = { number: this.#rowNumber, hidden: isSet(hidden), cells: [], length: 0 };
    this.#column = -1;
  }

  #openCell(attributes: Attributes): void {
    this.#column = attributes.r ? columnOf(attributes.r) : this.#column + 1;
    if (!this.#row || this.#column < 0 || this.#column >= MAX_COLUMNS || this.#row.cells.length >= MAX_COLUMNS) {
      throw this.#damaged(`a cell of row ${this.#rowNumber} has no proper place`);
    }
    this.#cell = attributes;
    this.#hasFormula = false;
    this.#value = undefined;
  }

  #closeCell(attributes: Attributes): void {
    const row = this.#row!;
    const cell = this.#cellOf(attributes);
    this.#cell = undefined;
    if (row.length > MAX_LINE_LENGTH || (cell.text === "" && cell.notice === undefined)) return;
    row.length += cell.text.length;
    row.cells.push(cell);
  }

  #cellOf({ t: type = "n", s: style }: Attributes): SheetCell {
    const column = this.#column;
    const inline = this.#inline.take();
    if (inline !== "") return { column, text: inline };
    // A formula can result in empty text, but not in an empty number.
    if (this.#value !== undefined && (type === "str" || type === "inlineStr")) {
      return { column, text: unescapeText(this.#value) };
    }
    const stored = this.#value?.trim() ?? "";
    if (stored === "") return { column, text: "", notice: this.#hasFormula ? UNCALCULATED : undefined };
    switch (type) {
      case "n":
        return this.#numberCell(stored, Number(style ?? 0));
      case "s": {
        const text = this.#tables.strings.at(Number(stored));
        if (text === undefined) throw this.#damaged(`the text of cell ${this.#cellName()} is missing`);
        return { column, text };
      }
      case "b":
        return { column, text: String(isSet(stored.toLowerCase())) };
      case "d":
        return { column, text: storedDateText(stored) };
      case "e":
        return { column, text: "", notice: `the error ${shown(stored)} is read as empty` };
      default:
        throw this.#damaged(`cell ${this.#cellName()} has the unknown type ${shown(type)}`);
    }
  }

  #numberCell(stored: string, style: number): SheetCell {
    const column = this.#column;
    const format = this.#tables.formats[style] ?? (style === 0 ? PLAIN : undefined);
    if (!format) return { column, text: numberText(stored), notice: NO_FORMAT };
    if (format.kind !== "number") {
      return { column, text: dateText(Number(stored), format.kind, this.#tables.dayCount) ?? numberText(stored) };
    }
    const text = numberText(stored);
    if (text.length < format.digits) return { column, text, notice: PADDED };
    const mayHaveLostDigits = Math.abs(Number(stored)) >= 10 ** KEPT_DIGITS && /E|0$/i.test(stored);
    return { column, text, notice: mayHaveLostDigits ? LONG_NUMBER : undefined };
  }

  #cellName(): string {
    return columnName(this.#column) + this.#rowNumber;
  }

  #damaged(cause: string): Error {
    return unreadable(`in ${this.#part.name}, ${cause}`);
  }
}

/** `A` for column 0, and `AA` for column 26. */
export function columnName(column: number): string {
  const letter = String.fromCharCode(65 + column % 26);
  return column < 26 ? letter : columnName(Math.floor(column / 26) - 1) + letter;
}

/** The column of a reference such as `AB12`, or -1. */
function columnOf(reference: string): number {
  let column = 0;
  for (let at = 0; at < reference.length && reference[at]! >= "A"; at++) {
    column = column * 26 + reference.charCodeAt(at) % 32;
  }
  return column - 1;
}
