/**
 * Where a load's rows come from. The loader asks a source for its `plan`, stores that with the run, and `read`s under
 * it, from the start or from a checkpoint. Whatever keeps a built-in source from being read is thrown as a
 * `UsageError`: one line that starts with the source's name and holds no password.
 * @module
 */

/**
 * A row's place in its source: an integer that rises strictly and is the same on every read under one plan.
 * It is an ordinal from 1, or else the value of a table's range column, which may have gaps and be zero or negative.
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
export interface RowBatch {
  readonly rows: readonly Row[];
  /** How much of `plan.size` is read, in `plan.unit`, counting what came before `after`. */
  readonly progress: number;
}

/** What a run reads, fixed when it starts. It is plain JSON: store it with the run, and pass it back to resume. */
export interface Plan {
  /** It is 2 if a loader that knows only version 1 would read other rows or values under it. */
  readonly version: 1 | 2;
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
  /** For a table with no range: the columns whose values are listed in the run's `KeyStore`. */
  readonly keyColumns?: readonly string[];
  /** For a table with neither: the columns that settle its order where `--order-by` does not. */
  readonly tieBreakers?: readonly string[];
  /** A table's columns of binary data, which is read as hex digits. */
  readonly hexColumns?: readonly string[];
}

/** The values, as text, that tell a row from all others in its table. */
export type RowKey = readonly string[];

/** Keeps a source's keys for as long as its run can be resumed. */
export interface KeyStore {
  /** Appends keys. Wait for one call before the next. */
  add(keys: readonly RowKey[]): Promise<void>;
  /** Hands over all the keys that were added, in order and each once. */
  read(take: (keys: readonly RowKey[]) => Promise<void>): Promise<void>;
}

/** The outcomes that are written back to a source. */
export const MARK_STATUSES: readonly string[] = ["done", "superseded", "failed", "refused"];

/** An outcome to write back to the row at `position`. */
export interface Mark {
  readonly position: Position;
  readonly status: string;
}

/** A file, table or query. */
export interface Source {
  /** The same on every start, from any folder, and free of passwords: an absolute path, a URL or `stdin`. */
  readonly name: string;
  /**
   * A run calls this first, with its stored plan if it is resuming. A source whose rows have no integer to go by lists
   * their keys in `keys` while it plans, and takes a key's place in that list as the row's position.
   */
  joinRun?(keys: KeyStore, plan: Plan | undefined): void;
  /** Connects, checks the columns and fixes what a new run reads. It may take as long as one pass over the source. */
  plan(): Promise<Plan>;
  /**
   * The plan's rows whose position is above `after`, in position order. It reads only a bounded way ahead of the
   * caller. It throws if the source no longer matches the plan. After a failure, such as a lost connection, it can
   * be called again with the last position taken.
   */
  read(plan: Plan, after?: Position): AsyncIterable<RowBatch>;
  /**
   * Databases only: sets `column` of each row to its status, in transactions of up to 5,000 rows. Repeating it is
   * harmless. With no marks it only checks that marking is possible, so call it that way before a run starts.
   */
  mark?(column: string, marks: readonly Mark[]): Promise<void>;
  /** Frees files and connections, also of a source that has stalled. It can be called twice. */
  close(): Promise<void>;
}

/** The position for an integer of any size. */
export function positionOf(integer: string | bigint): Position {
  const number = Number(integer);
  return Number.isSafeInteger(number) ? number : BigInt(integer).toString();
}

/** Negative, zero or positive as `a` comes before, at or after `b`. */
export function comparePositions(a: Position, b: Position): number {
  return typeof a === "number" && typeof b === "number" ? a - b : Number(BigInt(a) - BigInt(b));
}
