import { createHash, randomUUID } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

const CHUNK_BYTES = 65_536;

/** A file's bytes, by default all. It reads by offset, so one handle serves many passes. */
export async function* chunksOf(file: FileHandle, start = 0, end = Infinity): AsyncGenerator<Uint8Array> {
  for (let offset = start; offset < end;) {
    const chunk = new Uint8Array(Math.min(CHUNK_BYTES, end - offset));
    const { bytesRead } = await file.read(chunk, 0, chunk.length, offset);
    if (bytesRead === 0) return;
    offset += bytesRead;
    yield chunk.subarray(0, bytesRead);
  }
}

/** Whether bytes start as gzip does. */
export function isGzip(head: Uint8Array): boolean {
  return head[0] === 0x1f && head[1] === 0x8b;
}

/** The SHA-256 of `prefix` and a file's content. */
export async function digestOf(file: FileHandle, prefix: string): Promise<string> {
  const hash = createHash("sha256").update(prefix);
  const buffer = new Uint8Array(16 * CHUNK_BYTES);
  for (let offset = 0;;) {
    const { bytesRead } = await file.read(buffer, 0, buffer.length, offset);
    if (bytesRead === 0) return hash.digest("hex");
    hash.update(buffer.subarray(0, bytesRead));
    offset += bytesRead;
  }
}

/** Appends all of `bytes`: one write may take only a part, as on a disk that is nearly full. */
export async function writeAll(file: FileHandle, bytes: Uint8Array): Promise<void> {
  for (let offset = 0; offset < bytes.length;) offset += (await file.write(bytes.subarray(offset))).bytesWritten;
}

/** A temporary file that has no name, so that nothing is left behind even if the process is killed. */
export async function scratchFile(): Promise<FileHandle> {
  const path = join(tmpdir(), `linefinder-${randomUUID()}`);
  const file = await open(path, "wx+", 0o600);
  await unlink(path);
  return file;
}

/** Copies what can be read only once into a scratch file, where it can be fingerprinted and read at any pace. */
export async function spool(chunks: AsyncIterable<Uint8Array>): Promise<FileHandle> {
  const file = await scratchFile();
  try {
    for await (const chunk of chunks) await writeAll(file, chunk);
    return file;
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** The values in a scratch file that was written as JSON, one to a line. */
export async function* jsonLinesOf<T>(file: FileHandle): AsyncGenerator<T[]> {
  const decoder = new TextDecoder();
  let partial = "";
  for await (const chunk of chunksOf(file)) {
    const lines = decoder.decode(chunk, { stream: true }).split("\n");
    lines[0] = partial + lines[0];
    partial = lines.pop()!;
    yield lines.map((line) => JSON.parse(line) as T);
  }
}
