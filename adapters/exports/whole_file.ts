import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import { type FileHandle, open, realpath, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { UsageError } from "../../runtime/base/errors.ts";
import { sourceError } from "../../runtime/jobs/source_error.ts";
import { writeAll } from "../sources/open_file.ts";

/** A file that appears whole or not at all: it is written under a hidden name, then renamed. `.gz` is gzipped. */
export class WholeFile {
  readonly #path: string;
  readonly #draft: string;
  readonly #file: FileHandle;

  private constructor(path: string, draft: string, file: FileHandle) {
    this.#path = path;
    this.#draft = draft;
    this.#file = file;
  }

  /** Starts a file. One that is already at `path` stays until `commit`, and passes on its permissions. */
  static async create(path: string): Promise<WholeFile> {
    try {
      const existing = await stat(path).catch(() => undefined);
      // Renaming would replace a device or a pipe instead of writing to it.
      if (existing && !existing.isFile()) throw new UsageError("not an ordinary file; name a file to write");
      const target = existing ? await realpath(path) : path;
      const draft = join(dirname(target), `.${basename(target)}.${randomUUID().slice(0, 8)}.part`);
      return new WholeFile(target, draft, await open(draft, "wx", (existing?.mode ?? 0o666) & 0o777));
    } catch (error) {
      throw sourceError(path, error);
    }
  }

  /** Appends text. Wait for one write before the next. */
  async write(text: string): Promise<void> {
    try {
      // Gzip members that follow one another are one valid gzip file.
      await writeAll(this.#file, /\.gz$/i.test(this.#path) ? await promisify(gzip)(text) : Buffer.from(text));
    } catch (error) {
      throw sourceError(this.#path, error);
    }
  }

  /** Makes the file appear, once it is safely on disk. */
  async commit(): Promise<void> {
    try {
      await this.#file.sync();
      await this.#file.close();
      await rename(this.#draft, this.#path);
    } catch (error) {
      throw sourceError(this.#path, error);
    }
  }

  /** Drops what was written. After `commit` it does nothing. */
  async discard(): Promise<void> {
    await this.#file.close();
    await rm(this.#draft, { force: true });
  }
}
