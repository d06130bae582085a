import { fstatSync } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { systemClock } from "../../runtime/base/clock.ts";
import { sourceError } from "../../runtime/jobs/source_error.ts";
import { checkColumns, findColumn, hasColumns, identityOf } from "./column_names.ts";
import { ERROR_COLUMNS, isErrorsFile } from "./error_columns.ts";
import { contentOf, detectFormat, formatNamed } from "./file_content.ts";
import { NO_COLUMN_NAME } from "./header.ts";
import { Notices } from "./notices.ts";
import { chunksOf, digestOf, spool } from "./open_file.ts";
import type { Plan, Position, Row, RowBatch, Source, SourceOptions } from "./source.ts";
import { changed, checkPlan } from "./source_errors.ts";

const ERRORS_FILE = "this is read as an errors file, so the error_ columns that such a file adds are not input";

/** A file, or a stream such as standard input, which is first copied to a scratch file. */
export class FileSource implements Source {
  readonly name: string;
  readonly #options: SourceOptions;
  readonly #stream: (() => AsyncIterable<Uint8Array>) | undefined;
  #spooled: Promise<FileHandle> | undefined;
  /** Saves a second pass over a file that has not been touched since `plan`. */
  #known: { stamp: string; fingerprint: string } | undefined;

  /** `name` is the path, unless `stream` is given. */
  constructor(name: string, options: SourceOptions, stream?: () => AsyncIterable<Uint8Array>) {
    this.name = name;
    this.#options = options;
    this.#stream = stream;
  }

  async plan(): Promise<Plan> {
    const startedAt = (this.#options.clock ?? systemClock).now();
    let file: FileHandle | undefined;
    try {
      file = await this.#open();
      const { size, mtimeMs } = await file.stat();
      const listedAt = await this.#inspect(file);
      // A clock that is ahead must not let a list outrank decisions that are really later.
      const asOf = listedAt ?? Math.floor(this.#stream ? startedAt : Math.min(mtimeMs, startedAt));
      return { version: 1, asOf, size, unit: "bytes", fingerprint: await this.#fingerprint(file) };
    } catch (error) {
      throw sourceError(this.name, error);
    } finally {
      if (!this.#stream) await file?.close();
    }
  }

  async *read(plan: Plan, after: Position = 0): AsyncGenerator<RowBatch> {
    const taken = Number(after);
    let file: FileHandle | undefined;
    try {
      file = await this.#open();
      const stamp = stampOf(file);
      checkPlan(plan, await this.#fingerprint(file), "the file");
      for await (const { rows, progress } of this.#batches(file)) {
        if (stampOf(file) !== stamp) throw changed("the file");
        const skip = taken - (rows[0]!.position as number) + 1;
        if (skip < rows.length) yield { rows: skip > 0 ? rows.slice(skip) : rows, progress };
      }
      if (stampOf(file) !== stamp) throw changed("the file");
    } catch (error) {
      throw sourceError(this.name, error);
    } finally {
      if (!this.#stream) await file?.close();
    }
  }

  close(): Promise<void> {
    // Not awaited: a stream that has stalled may never finish being copied. A failed copy was reported by `plan`.
    this.#spooled?.then((file) => file.close()).catch(() => {});
    return Promise.resolve();
  }

  #open(): Promise<FileHandle> {
    if (!this.#stream) return open(this.name);
    this.#spooled ??= spool(this.#stream());
    return this.#spooled;
  }

  async #fingerprint(file: FileHandle): Promise<string> {
    const stamp = `${stampOf(file)} ${fstatSync(file.fd).ctimeMs}`;
    if (this.#known?.stamp !== stamp) {
      // These choose which rows there are, so positions mean something else under other values.
      const { sheet = "", record = "" } = this.#options;
      this.#known = { stamp, fingerprint: await digestOf(file, JSON.stringify([sheet, record])) };
    }
    return this.#known.fingerprint;
  }

  /**
   * Checks the columns of the first rows. For an errors file it gives the earliest as-of time in it: fixing a row
   * does not make the decision any newer.
   */
  async #inspect(file: FileHandle): Promise<number | undefined> {
    const wanted = this.#options.columns ?? [];
    let earliest: number | undefined;
    for await (const { rows } of this.#batches(file)) {
      const sound = rows.filter((row) => row.refused === undefined);
      if (earliest === undefined && sound[0] && !sound.some((row) => hasColumns(row.columns, wanted))) {
        checkColumns(sound[0].columns, this.#options);
      }
      if (isErrorsFile(sound[0]?.columns ?? [])) this.#options.onNotice?.(ERRORS_FILE);
      if (findColumn(sound[0]?.columns ?? [], ERROR_COLUMNS.asOf) < 0) break;
      for (const time of sound.map(asOfIn)) if (time < (earliest ?? Infinity)) earliest = time;
    }
    return earliest;
  }

  async *#batches(file: FileHandle): AsyncGenerator<RowBatch> {
    // Each pass counts for itself: an earlier one that was left may still be reading ahead.
    let latest = { bytes: 0 };
    async function* counted(): AsyncGenerator<Uint8Array> {
      const pass = { bytes: 0 };
      latest = pass;
      for await (const chunk of chunksOf(file)) {
        pass.bytes += chunk.length;
        yield chunk;
      }
    }
    const bytes = (): AsyncIterable<Uint8Array> => contentOf(counted());
    const named = this.#options.format;
    const format = named === undefined ? await detectFormat(this.name, bytes()) : formatNamed(named);
    const notices = new Notices(this.#options.onNotice);
    const noteNameless = namelessColumnWatch(notices);
    const { size } = await file.stat();
    let share: number | undefined;
    const setProgress = (done: number): void => {
      share = done;
    };
    let position = 0;
    for await (const rows of format({ bytes, file, setProgress, notices }, this.#options)) {
      for (const row of rows) {
        row.position = ++position;
        noteNameless(row);
      }
      if (rows.length > 0) yield { rows, progress: share === undefined ? latest.bytes : Math.round(share * size) };
    }
    notices.end();
    if (position === 0) this.#options.onNotice?.("there are no rows in it");
  }
}

/** Makes the function that gives notice of a row with a value that cannot become a field. */
function namelessColumnWatch(notices: Notices): (row: Row) => void {
  let columns: readonly string[] = [];
  let nameless: number[] = [];
  return (row) => {
    if (row.columns !== columns) {
      columns = row.columns;
      nameless = columns.flatMap((name, index) => !/[a-z]/i.test(name) && identityOf(name) === "" ? [index] : []);
    }
    if (nameless.length > 0 && nameless.some((index) => row.values[index]?.trim())) {
      notices.add(`line ${row.line}`, NO_COLUMN_NAME);
    }
  };
}

function stampOf(file: FileHandle): string {
  const { ino, size, mtimeMs } = fstatSync(file.fd);
  return `${ino} ${size} ${mtimeMs}`;
}

function asOfIn(row: Row): number {
  return Date.parse(row.values[findColumn(row.columns, ERROR_COLUMNS.asOf)] ?? "");
}
