import { UsageError } from "../../runtime/base/errors.ts";
import type { Plan } from "./source.ts";

/** Throws unless `plan` was made for what has this fingerprint. */
export function checkPlan(plan: Plan, fingerprint: string, what: string): void {
  if (plan.version !== 1) throw new UsageError("the run was started by a newer Linefinder; resume it with that one");
  if (plan.fingerprint !== fingerprint) throw changed(what);
}

/** The error for a source that is not what the run started with. */
export function changed(what: string): UsageError {
  return new UsageError(`${what} has changed since the run started; put it back, or start a new run with a new --run`);
}
