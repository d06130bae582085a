/** A value as a driver hands it over. Only SQLite gives numbers, for its floating-point values. */
export type Cell = string | number | Uint8Array | null;

/** A row as a source hands it on. */
export type TextRow = (string | null)[];

/** A column of a result. */
export interface Column {
  readonly name: string;
  /**
   * `exact` is an integer or a decimal, and `instant` a time that the server shows in its own zone.
   * `any` is every column of SQLite, where each value has its own type.
   */
  readonly kind: "exact" | "float" | "boolean" | "money" | "instant" | "bytes" | "bits" | "other" | "any";
  /** For `float`: whole numbers from this size on may have lost digits. */
  readonly exactBelow?: number;
  /** For `bytes`: the length to which the server pads every value with zeros. */
  readonly paddedTo?: number;
}

/** A table or view. */
export interface Table {
  readonly schema: string;
  readonly name: string;
  /** Whether its name alone finds it. */
  readonly inPath: boolean;
  readonly kind: "table" | "view" | "materialized view";
}

/** A statement and the value of its parameter, if it has one. */
export interface Update {
  readonly sql: string;
  readonly values: string[];
}

/** Whose SQL a statement is written in. */
export type Dialect = "postgres" | "mysql" | "sqlite";

/** What `DatabaseSource` needs of a driver. It connects on first use, and again after a lost connection. */
export interface Database {
  readonly dialect: Dialect;
  /** How a statement refers to its one parameter. */
  readonly placeholder: string;
  /** A name, made safe to put in SQL. */
  quote(name: string): string;
  /** A condition that holds where this column's value is an integer. */
  isInteger(quotedColumn: string): string;
  /** An expression that gives a column's value as text from which `keyLiteral` can make it again. */
  keyText(column: Column, quotedColumn: string): string;
  /** What to compare a column with to find that value. It is safe to put in SQL, whatever the text. */
  keyLiteral(column: Column, text: string): string;

  /** The columns that a statement gives. */
  describe(sql: string): Promise<Column[]>;
  /** The columns of a table's primary key. */
  primaryKey(quotedTable: string): Promise<string[]>;
  /** The tables that the user could mean. */
  tables(): Promise<Table[]>;
  /** The statement behind a view, if the user may see it. */
  viewDefinition(view: Table): Promise<string | undefined>;

  /** A whole result. Several of these may run at once. */
  select(sql: string): Promise<Cell[][]>;
  /** A result of any size, in parts. With `asServerShows`, the server's settings decide how values are written. */
  stream(sql: string, rowsAtOnce: number, asServerShows?: boolean): AsyncIterable<Cell[][]>;
  /** Values of an `instant` column in UTC, or those of a `money` column as plain numbers. */
  standardize?(column: Column, values: readonly string[]): Promise<string[]>;

  /** Runs the updates in one transaction. */
  update(updates: readonly Update[]): Promise<void>;
  /** Runs an update and then a query, and rolls both back. It runs nothing if the table cannot roll back. */
  tryUpdate(quotedTable: string, update: Update, query: string): Promise<Cell[][]>;
  /** A column's declared type if that cannot hold all these words, from a server that may cut them short silently. */
  unfitType?(quotedTable: string, column: string, words: readonly string[]): Promise<string | undefined>;
  close(): Promise<void>;
}

/** Groups the rows of a driver that hands them over one by one. */
export async function* inParts<T>(rows: Iterable<T> | AsyncIterable<T>, size: number): AsyncGenerator<T[]> {
  const part: T[] = [];
  for await (const row of rows) if (part.push(row) === size) yield part.splice(0);
  if (part.length > 0) yield part;
}

/** Runs statements, `parallel` at once, and gives their results in order. */
export async function* inOrder<T>(
  statements: AsyncIterable<() => Promise<T>>,
  parallel: number,
): AsyncGenerator<T> {
  const running: Promise<T>[] = [];
  for await (const start of statements) {
    const result = start();
    // A failure is thrown when its turn comes, unless the reader has left by then.
    result.catch(() => {});
    if (running.push(result) === parallel) yield await running.shift()!;
  }
  for (const result of running) yield await result;
}
