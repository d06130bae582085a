import type { Schedule } from "../../actors/job.ts";
import type { Duration } from "../../runtime/base/duration.ts";
import type { PriorityName } from "../../runtime/scheduling/priority.ts";
import type { SourceOptions } from "../sources/source.ts";

type Reading = Omit<SourceOptions, "columns" | "kinds" | "onNotice" | "stdin" | "clock">;

/** What to load, and how. Each option is the flag of `linefinder load` with the same name. */
export interface LoadOptions extends Reading {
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
  /** The default is `low`, so that other commands go first. */
  readonly priority?: PriorityName | undefined;
  /** How many rows of one source may have been sent and not ended. */
  readonly outstanding?: number | undefined;
  /** How long a source may give nothing before it counts as failed. The default is 10 minutes. */
  readonly stallAfter?: Duration | undefined;
  /** Stop sending when more rows than this are refused or have failed. */
  readonly maxErrors?: number | undefined;
  /** A file to list the bad rows in. */
  readonly errors?: string | undefined;
  /** A column of the source's table to write each row's outcome to. */
  readonly mark?: string | undefined;
  /** Which outcomes are stored for `export`. The default is `all`. */
  readonly outcomes?: "all" | "problems" | undefined;
}

/** A load that the nodes run, when a message or its schedule says so. */
export interface JobOptions extends LoadOptions, Schedule {}
