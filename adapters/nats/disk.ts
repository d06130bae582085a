import { existsSync, readdirSync, readFileSync, statfsSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";

/** With less than this, the server cannot count on writing its log, its indexes and one message. */
export const LEAST_FREE_BYTES = 8 * 2 ** 20;
/** How a full disk or an exhausted quota shows in the server's log, and in our own errors. */
export const DISK_ERROR = /no space left on device|disk quota exceeded|ENOSPC|EDQUOT|disk is full/i;
/** The part of the free room that JetStream is not given. */
const MARGIN = 0.05;

/** The free room on the disk that holds a folder, or will. A disk that can hold no more files has none. */
export function freeBytes(folder: string): number {
  let existing = resolve(folder);
  while (!existsSync(existing)) existing = dirname(existing);
  const { bavail, bsize, files, ffree } = statfsSync(existing);
  return files > 0 && ffree === 0 ? 0 : bavail * bsize;
}

/** A `max_file_store` just short of the disk: at its limit JetStream refuses writes and recovers, but not on a full disk. */
export function storeLimit(folder: string): { limitBytes: number; marginBytes: number } {
  const store = join(folder, "jetstream");
  const names = existsSync(store) ? readdirSync(store, { recursive: true, encoding: "utf8" }) : [];
  const usedBytes = names.reduce((sum, name) => sum + statSync(join(store, name)).size, 0);
  const free = freeBytes(folder);
  const marginBytes = Math.ceil(free * MARGIN);
  return { limitBytes: usedBytes + free - marginBytes, marginBytes };
}

/** The text of a file in a data folder. One that is missing, or cannot be read, has none. */
export function readIfThere(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}
