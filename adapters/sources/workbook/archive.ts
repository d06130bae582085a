import type { Buffer } from "node:buffer";
import type { FileHandle } from "node:fs/promises";
import { pipeline, Readable } from "node:stream";
import { crc32, createInflateRaw } from "node:zlib";
import type { Entry, ZipFile } from "yauzl";
import { messageOf, UsageError } from "../../../runtime/base/errors.ts";
import { chunksOf } from "../open_file.ts";

export const MIB = 2 ** 20;

const MAX_PARTS = 65_535;
/** Sheets unpack to 10 to 50 times their size, and the same byte over and over to 1,000 times. */
const MAX_RATIO = 500;
const RATIO_FREE_BYTES = 16 * MIB;
const STORED = 0;

/** The error for a file that is damaged, or no workbook at all. */
export function unreadable(cause: string): UsageError {
  return new UsageError(`not a readable .xlsx workbook (${cause}); unzip it, or save it as .xlsx or CSV`);
}

/** One file inside the archive. */
export interface Part {
  readonly name: string;
  /** Its bytes once unpacked. */
  readonly size: number;
  /** Unpacks it. It throws at the first byte past `size`, and at the end if the checksum is wrong. */
  chunks(): AsyncIterable<Uint8Array>;
}

/** The zip archive that a workbook is. It holds only the list of parts, and leaves closing the file to the caller. */
export class Archive {
  readonly #file: FileHandle;
  readonly #zip: ZipFile;
  readonly #entries: ReadonlyMap<string, Entry>;

  private constructor(file: FileHandle, zip: ZipFile, entries: ReadonlyMap<string, Entry>) {
    this.#file = file;
    this.#zip = zip;
    this.#entries = entries;
  }

  static async open(file: FileHandle): Promise<Archive> {
    const { default: yauzl } = await import("yauzl");
    try {
      // Decoding would reject names that are unsafe to write to disk, and nothing is written.
      const zip = await yauzl.fromFdPromise(file.fd, { autoClose: false, decodeStrings: false });
      if (zip.entryCount > MAX_PARTS) throw new Error(`it has over ${MAX_PARTS} parts`);
      const entries = new Map<string, Entry>();
      for await (const entry of zip.eachEntry()) entries.set(keyOf(entry.fileNameRaw.toString()), entry);
      return new Archive(file, zip, entries);
    } catch (error) {
      throw unreadable(messageOf(error));
    }
  }

  has(name: string): boolean {
    return this.#entries.has(keyOf(name));
  }

  /** The part with this name. One that says it unpacks to more than `maxBytes` is refused unread. */
  part(name: string, maxBytes: number): Part {
    const entry = this.#entries.get(keyOf(name));
    if (!entry) throw unreadable(`it has no ${name}`);
    if (!entry.canDecodeFileData()) throw unreadable(`${name} is encrypted, or packed in an unusual way`);
    const size = entry.uncompressedSize;
    const tooLarge = (limit: string): UsageError =>
      new UsageError(`${name} unpacks to ${Math.ceil(size / MIB)} MiB, over the limit of ${limit}; save it as CSV`);
    if (size > maxBytes) throw tooLarge(`${maxBytes / MIB} MiB`);
    if (size > Math.max(RATIO_FREE_BYTES, MAX_RATIO * entry.compressedSize)) {
      throw tooLarge(`${MAX_RATIO} times its packed size`);
    }
    return { name, size, chunks: () => this.#unpack(name, entry) };
  }

  async *#unpack(name: string, entry: Entry): AsyncGenerator<Uint8Array> {
    let size = 0;
    let checksum = 0;
    try {
      const { fileDataStart } = await this.#zip.readLocalFileHeaderPromise(entry, { minimal: true });
      const packed = chunksOf(this.#file, fileDataStart, fileDataStart + entry.compressedSize);
      for await (const chunk of entry.compressionMethod === STORED ? packed : inflate(packed)) {
        size += chunk.length;
        if (size > entry.uncompressedSize) throw new Error("it is larger than the archive says");
        checksum = crc32(chunk, checksum);
        yield chunk;
      }
      if (checksum !== entry.crc32) throw new Error("its checksum is wrong");
    } catch (error) {
      throw unreadable(`${name} is damaged: ${messageOf(error)}`);
    }
  }
}

function inflate(packed: AsyncIterable<Uint8Array>): AsyncIterable<Buffer> {
  // A failure on either side ends the caller's loop, so the callback has nothing to add.
  return pipeline(Readable.from(packed, { objectMode: false }), createInflateRaw({ chunkSize: 65_536 }), () => {});
}

/** Writers differ in letter case, in the slash, and in whether a name starts with one. */
function keyOf(name: string): string {
  return name.replaceAll("\\", "/").replace(/^\//, "").toLowerCase();
}
