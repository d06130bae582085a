import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Plan } from "./source.ts";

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

/** Throws unless `plan` was made for what has this fingerprint. */
export function checkPlan(plan: Plan, fingerprint: string, what: string): void {
  if (plan.version !== 1) throw new UsageError("the run was started by a newer Linefinder; resume it with that one");
  if (plan.fingerprint !== fingerprint) throw changed(what);
}

/** The error for a source that is not what the run started with. */
export function changed(what: string): UsageError {
  return new UsageError(`${what} has changed since the run started; put it back, or start a new run with a new --run`);
}
