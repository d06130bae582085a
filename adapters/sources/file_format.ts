import type { FileHandle } from "node:fs/promises";
import { ERROR_COLUMNS } from "./error_columns.ts";
import type { Notices } from "./notices.ts";
import type { Row, SourceOptions } from "./source.ts";

/** A row as a format reads it. The file numbers it afterwards, in place, which saves copying every row. */
export type FileRow = Omit<Row, "position"> & { position: number };

/** One pass over a file. */
export interface FilePass {
  /** Each call starts at the top of the content, already unzipped. */
  bytes(): AsyncIterable<Uint8Array>;
  /** The file as it is stored, for a format that cannot be read from top to bottom. */
  readonly file: FileHandle;
  /** Such a format tells here what share of its rows it has read. */
  setProgress(share: number): void;
  readonly notices: Notices;
}

/** Reads a kind of file. */
export type FileFormat = (pass: FilePass, options: SourceOptions) => AsyncIterable<FileRow[]>;

/** What a format of text needs of a pass. */
export type TextPass = Pick<FilePass, "bytes" | "notices">;

const TEXT_ONLY = [ERROR_COLUMNS.text];
const KEPT_LENGTH = 4096;

/** A refused row that could not be split into columns. It keeps the start of its text, for the errors file. */
export function unreadableRow(line: number, text: string, refused: string): FileRow {
  return { position: 0, line, columns: TEXT_ONLY, values: [text.slice(0, KEPT_LENGTH)], refused };
}

/** Whether a row with these columns, which may have been stored since, came from `unreadableRow`. */
export function isUnreadable(columns: readonly string[]): boolean {
  return columns.length === 1 && columns[0] === ERROR_COLUMNS.text;
}

/** `previous` if it has the same names, so that rows share one array and the mapper keeps its layout. */
export function sharedColumns(previous: readonly string[], columns: readonly string[]): readonly string[] {
  return previous.length === columns.length && columns.every((name, i) => name === previous[i]) ? previous : columns;
}
