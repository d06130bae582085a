import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { UsageError } from "../../runtime/base/errors.ts";
import type { Source } from "../sources/source.ts";
import { type Cell, exportFormat } from "./export_formats.ts";
import { WholeFile } from "./whole_file.ts";

/** Where and how to export. */
export interface ExportOptions {
  /** The file to write. A name that ends in `.gz` is gzipped. */
  readonly path: string;
  /** `--format`: `csv`, `tsv`, `jsonl` or `xml`. By default the extension tells. */
  readonly format?: string;
  /** `--rows-per-file`: splits `out.csv` into `out-00001.csv`, `out-00002.csv` and so on. */
  readonly rowsPerFile?: number;
  /** Hears how many rows are written so far. */
  readonly onProgress?: (rows: number) => void;
}

/** What an export wrote. */
export interface Exported {
  readonly rows: number;
  readonly files: string[];
}

type Batches = AsyncIterable<readonly (readonly Cell[])[]> | Iterable<readonly (readonly Cell[])[]>;

/** Writes batches of rows, such as a run's outcomes. Each file appears whole or not at all; no rows give one file. */
export async function exportRows(
  columns: readonly string[],
  batches: Batches,
  options: ExportOptions,
): Promise<Exported> {
  const { path, rowsPerFile = Infinity } = options;
  checkExport(options);
  const encoder = exportFormat(path, options.format)(columns);
  const files: string[] = [];
  let rows = 0;
  let file: WholeFile | undefined;
  const start = async (): Promise<void> => {
    files.push(rowsPerFile === Infinity ? path : partName(path, files.length + 1));
    file = await WholeFile.create(files.at(-1)!);
    await file.write(encoder.head);
  };
  const finish = async (): Promise<void> => {
    await file?.write(encoder.tail);
    await file?.commit();
    file = undefined;
  };
  try {
    await start();
    for await (const batch of batches) {
      for (let at = 0; at < batch.length;) {
        if (!file) await start();
        const part = batch.slice(at, at + rowsPerFile - rows % rowsPerFile);
        await file!.write(part.map(encoder.row).join(""));
        at += part.length;
        rows += part.length;
        if (rows % rowsPerFile === 0) await finish();
      }
      options.onProgress?.(rows);
    }
    await finish();
    return { rows, files };
  } finally {
    await file?.discard();
  }
}

/** Writes a table or query, whose chunks are read in parallel and written in key order. The caller closes `source`. */
export async function exportSource(source: Source, options: ExportOptions): Promise<Exported> {
  checkExport(options);
  if (resolve(options.path) === source.name) throw new UsageError(`${options.path}: this is the source; name another`);
  const plan = await source.plan();
  if (!plan.columns) throw new UsageError(`${source.name}: only a database's table or query can be exported`);
  async function* batches(): AsyncGenerator<(readonly Cell[])[]> {
    for await (const { rows } of source.read(plan)) yield rows.map((row) => row.values);
  }
  return await exportRows(plan.columns, batches(), options);
}

/** Throws for options that cannot work, before anything is read. */
export function checkExport({ path, format, rowsPerFile }: ExportOptions): void {
  exportFormat(path, format);
  if (rowsPerFile === undefined) return;
  if (!Number.isInteger(rowsPerFile) || rowsPerFile < 1) {
    throw new UsageError(`--rows-per-file must be a whole number above 0, not ${rowsPerFile}`);
  }
  // The parts of a longer, earlier export would pass for the end of this one.
  const first = partName(path, 1);
  if (existsSync(first)) throw new UsageError(`${first} is from an earlier export; remove its parts or use a new name`);
}

/** The name of one of the files that `rowsPerFile` makes, counting from 1. */
export function partName(path: string, part: number): string {
  const number = `-${String(part).padStart(5, "0")}`;
  return join(dirname(path), basename(path).replace(/(\.\w+(\.gz)?)?$/i, (extension) => number + extension));
}
