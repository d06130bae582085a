/**
 * Where a load's rows come from. The loader asks a source for its `plan`, stores that with the run, and `read`s under
 * it, from the start or from a checkpoint. Whatever keeps a built-in source from being read is thrown as a
 * `UsageError`: one line that starts with the source's name and holds no password.
 * @module
 */
import type { Clock } from "../../runtime/base/clock.ts";

/**
 * A row's place in its source: an integer that rises strictly and is the same on every read under one plan.
 * It is the ordinal, from 1, in a file. In a table it is the range key, so it may have gaps and be zero or negative.
 * It is a decimal string exactly when it is not a safe integer, so it survives JSON and `===` compares it.
 */
export type Position = number | string;

/** One row, as text. `null` is a database's NULL or JSON's `null`. */
export interface Row {
  readonly position: Position;
  /** For messages: the line on which the row starts in a file, or its key in a table. */
  readonly line: number | string;
  /** Column names as the source spells them. Rows with the same columns share this array. */
  readonly columns: readonly string[];
  readonly values: readonly (string | null)[];
  /** Why the row is malformed, if it is. It still has a position, and the read goes on. */
  readonly refused?: string;
}

/** Some rows, at least one and at most a few thousand, in position order. */
export interface Batch {
  readonly rows: readonly Row[];
  /** How much of `plan.size` is read, in `plan.unit`, counting what came before `after`. */
  readonly progress: number;
}

/** What a run reads, fixed when it starts. It is plain JSON: store it with the run, and pass it back to resume. */
export interface Plan {
  readonly version: 1;
  /** The default as-of time, in milliseconds since the epoch: a file's modification time or a query's start. */
  readonly asOf: number;
  readonly size: number;
  readonly unit: "bytes" | "rows";
  /** What must be the same on resuming: a digest of a file's content, or of a query. */
  readonly fingerprint: string;
  /** The column names, where every row has the same and they are known ahead. */
  readonly columns?: readonly string[];
  /** A table's key bounds, both inclusive. Rows outside them belong to a later run. */
  readonly range?: { readonly column: string; readonly first: Position; readonly last: Position };
}

/** An outcome to write back to the row at `position`. */
export interface Mark {
  readonly position: Position;
  readonly status: string;
}

/** A file, table or query. */
export interface Source {
  /** The same on every start, from any folder, and free of passwords: an absolute path, a URL or `stdin`. */
  readonly name: string;
  /** Connects, checks the columns and fixes what a new run reads. It may take as long as one pass over the source. */
  plan(): Promise<Plan>;
  /**
   * The plan's rows whose position is above `after`, in position order. It reads only a bounded way ahead of the
   * caller. It throws if the source no longer matches the plan. After a failure, such as a lost connection, it can
   * be called again with the last position taken.
   */
  read(plan: Plan, after?: Position): AsyncIterable<Batch>;
  /**
   * Databases only: sets `column` of each row to its status, in transactions of up to 5,000 rows. Repeating it is
   * harmless. With no marks it only checks that marking is possible, so call it that way before a run starts.
   */
  mark?(column: string, marks: readonly Mark[]): Promise<void>;
  /** Frees files and connections, also of a source that has stalled. It can be called twice. */
  close(): Promise<void>;
}

/** How to read. Messages name the flag given with each option; an option that a source has no use for is ignored. */
export interface SourceOptions {
  /** Columns that must be there, key first: `columnsOf(mapping)`. They also tell the header from a title. */
  readonly columns?: readonly string[];
  /** `--format`: `csv`, `jsonl`, `xml` or `xlsx`. By default the content tells. */
  readonly format?: string;
  /** `--encoding`: a label such as `gbk` or `windows-1251`. A byte-order mark wins over it. */
  readonly encoding?: string;
  /** `--delimiter`: one character, or `tab`. */
  readonly delimiter?: string;
  /** `--sheet`: a workbook's sheet, by name or by number from 1. */
  readonly sheet?: string;
  /** `--record`: the XML element that is one row. */
  readonly record?: string;
  /** `--query`: a SELECT statement. */
  readonly query?: string;
  /** `--table`: the table to read. Beside a query, it is the table that `mark` updates. */
  readonly table?: string;
  /** `--range-column`: a unique integer column. By default a table's primary key, or a query's `id`. */
  readonly rangeColumn?: string;
  /** `--chunk-rows`: rows in one chunk of a table; 5,000 by default. */
  readonly chunkRows?: number;
  /** `--parallel`: chunks of one table that are read at once; 4 by default. */
  readonly parallel?: number;
  /** More kinds of source. They are asked before the built-in ones. */
  readonly kinds?: readonly SourceKind[];
  /** Hears, once each, of choices the user should know about, such as a guessed encoding. Print them to stderr. */
  readonly onNotice?: (message: string) => void;
  /** What `-` reads; the process's standard input by default. */
  readonly stdin?: AsyncIterable<Uint8Array>;
  readonly clock?: Clock;
}

/** A kind of source, such as Oracle: gives the source that `spec` names, or `undefined` if it is of another kind. */
export type SourceKind = (spec: string, options: SourceOptions) => Source | undefined | Promise<Source | undefined>;

/** The position for an integer of any size. */
export function positionOf(integer: string | bigint): Position {
  const number = Number(integer);
  return Number.isSafeInteger(number) ? number : BigInt(integer).toString();
}

/** Negative, zero or positive as `a` comes before, at or after `b`. */
export function comparePositions(a: Position, b: Position): number {
  return typeof a === "number" && typeof b === "number" ? a - b : Number(BigInt(a) - BigInt(b));
}
