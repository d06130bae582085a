/** Whether a server's version comes before another. */
export function isOlder(version: string, than: string): boolean {
  return version.localeCompare(than, "en", { numeric: true }) < 0;
}

/** Before this, a replicated stream's fence could let two writers through, or a crash could delete a stream. */
export const OLDEST_SERVER = "2.10.23";
