import type { Schedule } from "../../actors/job.ts";
import type { LoadPolicy } from "../../runtime/jobs/load_policy.ts";
import type { SourceOptions } from "../sources/source.ts";

type Reading = Omit<SourceOptions, "columns" | "neededFields" | "kinds" | "onNotice" | "stdin" | "clock">;

/** What to load, and how. Each option is the flag of `linefinder load` with the same name. */
export interface LoadOptions extends Reading, LoadPolicy {
  /** Paths, patterns and database URLs. */
  readonly sources: readonly string[];
  /** Files whose default export is a `SourceKind`. */
  readonly sourceKind?: readonly string[] | undefined;
  /** The actor type. The default is `subscriber`. */
  readonly actor?: string | undefined;
  /** The column that holds the key. The default is `msisdn`. */
  readonly key?: string | undefined;
  /** The command for every row. */
  readonly command?: string | undefined;
  /** The column that holds each row's command. */
  readonly commandColumn?: string | undefined;
  /** A file to list the bad rows in. */
  readonly errors?: string | undefined;
}

/** A load that the nodes run, when a message or its schedule says so. */
export interface JobOptions extends LoadOptions, Schedule {}
