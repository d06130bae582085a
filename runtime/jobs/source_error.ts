import { messageOf, UsageError } from "../base/errors.ts";

const PLAIN_WORDS: Record<string, string> = {
  ENOENT: "no such file or folder",
  EACCES: "permission denied",
  ECONNREFUSED: "connection refused; check the host and port, and that the server is running",
  Z_BUF_ERROR: "the gzip data is cut short",
  Z_DATA_ERROR: "the gzip data is damaged",
};

/** Any failure as one line that starts with the source's name. It has no `cause`, which could hold a password. */
export function sourceError(name: string, error: unknown): UsageError {
  const code = String((error as { code?: unknown } | undefined)?.code);
  const text = PLAIN_WORDS[code] ?? messageOf(error).replace(/\s*\n\s*/g, " ");
  return new UsageError(text.startsWith(`${name}: `) ? text : `${name}: ${text}`);
}
