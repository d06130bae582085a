/** What a reader is given, and the interface that it implements. @module */
import type { Clock } from "../../runtime/base/clock.ts";
import type { Source } from "../../runtime/jobs/source.ts";

export type { Plan, Position, Row, RowBatch, Source } from "../../runtime/jobs/source.ts";

/** How to read. Messages name the flag given with each option; an option that a source has no use for is ignored. */
export interface SourceOptions {
  /** Columns that must be there, key first: `columnsOf(mapping)`. They also tell the header from a title. */
  readonly columns?: readonly string[];
  /** Those of `columns` that no flag names, because the actor type needs them as input. */
  readonly neededFields?: readonly string[];
  /** `--format`: `csv`, `json`, `jsonl`, `xml` or `xlsx`. By default the content tells. */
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
  /** `--row-key`: columns of any type that tell rows apart, with commas between. By default a table's primary key. */
  readonly rowKey?: string;
  /** `--order-by`: the order in which a table's rows count, such as `decided_on, serial desc`. */
  readonly orderBy?: string;
  /** `--issued-at-column`: the column that holds each row's time of decision. */
  readonly issuedAtColumn?: string;
  /** `--mark`: the column to which the run will write outcomes. */
  readonly mark?: string;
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
