// A backup is a folder with a subfolder for each stream, in the layout of `nats stream backup`, and a manifest.
import { createHash } from "node:crypto";
import { createReadStream, existsSync } from "node:fs";
import { mkdir, open, readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { parseRecord } from "../../runtime/base/json.ts";
import { WholeFile } from "../exports/whole_file.ts";
import { writeAll } from "../sources/open_file.ts";
import type { StreamFacts } from "./stream_transfer.ts";

/** One stream in a backup. */
export interface StreamCopy extends StreamFacts {
  chunks(): AsyncIterable<Uint8Array>;
}

/** It is written first with no `sha256`, or a backup that was cut short would pass for one that `nats` has made. */
interface Manifest {
  readonly v: 1;
  readonly namespace: string;
  readonly madeAt: string;
  /** Of each file, by its path in the folder. */
  readonly sha256?: Record<string, string>;
}

const MANIFEST = "linefinder-backup.json";
const FACTS = "backup.json";
const ARCHIVE = "stream.tar.s2";
const CHUNK_BYTES = 256 * 1024;

/** A backup that is being written. Unless it was finished, disposing of it deletes what it wrote. */
export class BackupWriter implements AsyncDisposable {
  readonly #folder: string;
  readonly #manifest: Manifest;
  readonly #streams = new Set<string>();
  #finished = false;

  private constructor(folder: string, manifest: Manifest) {
    this.#folder = folder;
    this.#manifest = manifest;
  }

  /** The folder must be new or empty, so that a backup never takes the place of a good one. */
  static async create(folder: string, namespace: string): Promise<BackupWriter> {
    const names = await mkdir(folder, { recursive: true, mode: 0o700 }).then(() => readdir(folder)).catch((error) => {
      throw new UsageError(`cannot write a backup to ${folder}: ${messageOf(error)}`);
    });
    if (names.length > 0) throw new UsageError(`${folder} is not empty: name a new folder for each backup`);
    const manifest: Manifest = { v: 1, namespace, madeAt: new Date().toISOString() };
    await writeJson(join(folder, MANIFEST), manifest);
    return new BackupWriter(folder, manifest);
  }

  /** Writes a stream, or writes it again. */
  async add(
    name: string,
    download: (write: (chunk: Uint8Array) => Promise<void>) => Promise<StreamFacts>,
  ): Promise<StreamFacts> {
    this.#streams.add(name);
    await mkdir(join(this.#folder, name), { recursive: true, mode: 0o700 });
    const archive = await open(join(this.#folder, name, ARCHIVE), "w", 0o600);
    try {
      const facts = await download((chunk) => writeAll(archive, chunk));
      await writeJson(join(this.#folder, name, FACTS), facts);
      return facts;
    } finally {
      await archive.close();
    }
  }

  /** Puts it all on the disk, and then marks it as whole. */
  async finish(): Promise<void> {
    const sha256: Record<string, string> = {};
    for (const name of this.#streams) {
      for (const path of [`${name}/${FACTS}`, `${name}/${ARCHIVE}`]) {
        sha256[path] = await hashOf(join(this.#folder, path));
      }
      await sync(join(this.#folder, name, ARCHIVE));
      await sync(join(this.#folder, name));
    }
    await writeJson(join(this.#folder, MANIFEST), { ...this.#manifest, sha256 });
    await sync(this.#folder);
    this.#finished = true;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#finished) return;
    for (const name of [...this.#streams, MANIFEST]) {
      await rm(join(this.#folder, name), { recursive: true, force: true });
    }
  }
}

/** Whether a folder is a copy of the embedded server's own. */
export function isDataFolder(folder: string): boolean {
  return existsSync(join(folder, "jetstream"));
}

/** The streams in a backup, by name. If it has a manifest, every file is checked against that. */
export async function readBackup(folder: string): Promise<Map<string, StreamCopy>> {
  const names = await readdir(folder).catch((error) => {
    throw new UsageError(`cannot read the backup ${folder}: ${messageOf(error)}`);
  });
  if (names.includes(MANIFEST)) await checkManifest(folder);
  const copies = new Map<string, StreamCopy>();
  for (const name of names.filter((each) => existsSync(join(folder, each, FACTS)))) {
    const [path, archive] = [join(folder, name, FACTS), join(folder, name, ARCHIVE)];
    const { config, state }: Partial<StreamFacts> = await readFile(path, "utf8").then(JSON.parse).catch(() => null) ??
      {};
    if (typeof config?.name !== "string" || typeof state?.last_seq !== "number" || !existsSync(archive)) {
      throw damaged(folder, `${name} is not a whole copy of a stream`);
    }
    if (copies.has(config.name)) throw new UsageError(`${folder} holds two copies of ${config.name}: move one away`);
    copies.set(config.name, { config, state, chunks: () => createReadStream(archive, { highWaterMark: CHUNK_BYTES }) });
  }
  return copies;
}

async function checkManifest(folder: string): Promise<void> {
  const text = await readFile(join(folder, MANIFEST), "utf8");
  let manifest: Manifest;
  try {
    manifest = parseRecord<Manifest>(text, `the backup ${folder}`);
  } catch (error) {
    throw error instanceof UsageError ? error : damaged(folder, `${MANIFEST} cannot be read`);
  }
  if (manifest.sha256 === undefined) throw damaged(folder, "it was never finished");
  for (const [path, wanted] of Object.entries(manifest.sha256)) {
    if (!existsSync(join(folder, path))) throw damaged(folder, `${path} is missing`);
    if (await hashOf(join(folder, path)) !== wanted) throw damaged(folder, `${path} has changed since it was written`);
  }
}

function damaged(folder: string, reason: string): UsageError {
  return new UsageError(`the backup ${folder} is damaged, and nothing was restored: ${reason}; use another copy`);
}

async function hashOf(path: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest("hex");
}

async function writeJson(path: string, value: object): Promise<void> {
  const file = await WholeFile.create(path);
  try {
    await file.write(`${JSON.stringify(value, null, 2)}\n`);
    await file.commit();
  } finally {
    await file.discard();
  }
}

async function sync(path: string): Promise<void> {
  const file = await open(path, "r");
  await file.sync().finally(() => file.close());
}
