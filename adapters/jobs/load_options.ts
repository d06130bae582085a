import type { Schedule } from "../../actors/job.ts";
import type { LoadPolicy } from "../../runtime/jobs/load_policy.ts";
import type { SourceOptions } from "../sources/source.ts";

type Reading = Omit<SourceOptions, "columns" | "neededFields" | "kinds" | "mark" | "stdin" | "clock">;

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
  /** The zone of the times in `issuedAtColumn` that name none. The default is UTC. */
  readonly timeZone?: string | undefined;
  /** A file to list the bad rows in. */
  readonly errors?: string | undefined;
}

/** A load or an export that the nodes run, when a message or its schedule says so. */
export interface JobOptions extends Omit<LoadOptions, "sources" | "onNotice">, Schedule {
  /** Paths, patterns and database URLs. An export has one, or else `run`. */
  readonly sources?: readonly string[] | undefined;
  /** Makes the job an export to this file. `{date}` stands for the day of the run's start, and `{run}` for its name. */
  readonly out?: string | undefined;
  /** Exports the outcomes of this run, or of this job's latest run. */
  readonly run?: string | undefined;
  /** Splits an export into numbered files. */
  readonly rowsPerFile?: number | undefined;
}
