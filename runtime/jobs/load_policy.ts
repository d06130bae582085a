import type { Duration } from "../base/duration.ts";
import type { PriorityName } from "../scheduling/priority.ts";
import type { BadRow } from "./row_log.ts";
import type { Row } from "./source.ts";

/** How a load paces itself and what it keeps. Each option is the flag of `linefinder load` with the same name. */
export interface LoadPolicy {
  /** The default is `low`, so that other commands go first. */
  readonly priority?: PriorityName | undefined;
  /** How many rows of one source may have been sent and not ended. */
  readonly outstanding?: number | undefined;
  /** How long a source may give nothing before it counts as failed. The default is 10 minutes. */
  readonly stallAfter?: Duration | undefined;
  /** Stop sending when more rows than this are refused or have failed. */
  readonly maxErrors?: number | undefined;
  /** A column of the source's table to write each row's outcome to. */
  readonly mark?: string | undefined;
  /** Which outcomes are stored for `export`. The default is `all`. */
  readonly outcomes?: "all" | "problems" | undefined;
}

/** The command that a row stands for. The body is its input as JSON. */
export interface RowBody {
  readonly key: string;
  readonly command: string;
  readonly body: string;
  /** When the row was decided, if it says so itself. */
  readonly issuedAt?: number;
}

/** Turns a row into a command, or says why it gives none. It remembers a layout, so each source has its own. */
export type ToCommand = (row: Row) => RowBody | { readonly refused: string };

/** How a load's rows become commands. */
export interface RowMapping {
  /** The actor type that they are sent to. */
  readonly actor: string;
  /** What decides each row's command, as flags. A run that is resumed must have the same. */
  readonly description: string;
  /** Throws a `UsageError` if the mapping names a command that is not among the type's `commands`. */
  mapper(commands: readonly string[]): ToCommand;
}

/** A bad row, with the name and the as-of time of its source. */
export type ListedRow = BadRow & { readonly source: string; readonly asOf?: number | undefined };

/** Where a run's bad rows are listed for people to fix. */
export interface ErrorsList {
  /** Throws a `UsageError` if the list could not be written. */
  check(): Promise<void>;
  /** Replaces the list with these rows, whole or not at all. */
  write(rows: AsyncIterable<ListedRow>): Promise<void>;
}
