import type { JetStreamAccountStats, JetStreamManager, StreamInfo } from "@nats-io/jetstream";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Subjects } from "../../runtime/wire/subjects.ts";
import { lacksRoom } from "./probes.ts";
import { limitsOf } from "./room.ts";
import {
  bucketOf,
  codeOf,
  NOT_CLUSTERED,
  partitionsIn,
  type StreamLayout,
  streamNamesOf,
  TOO_MANY_STREAMS,
} from "./streams.ts";

const OVERLAP = 10065;
const NO_TIER = 10120;

/** The refusal of a store that is too small, or that other streams have reserved. */
export function noRoom({ namespace }: Subjects): UsageError {
  return new UsageError(
    `NATS has no room for namespace ${namespace}: raise the servers' max_file_store or the account's max_file, ` +
      "or lower the max_bytes that other streams reserve",
  );
}

/** Why the server would not make a stream, with the setting at fault. Gives `undefined` for what may pass. */
export async function explainRefusal(
  manager: JetStreamManager,
  subjects: Subjects,
  { name, subjects: wanted }: StreamLayout["config"],
  error: unknown,
): Promise<UsageError | undefined> {
  if (lacksRoom(error)) return noRoom(subjects);
  const refused = (reason: string): UsageError => new UsageError(`cannot make the stream ${name}: ${reason}`);
  switch (codeOf(error)) {
    case TOO_MANY_STREAMS:
      return refused(
        `the account has as many as its max_streams allows, and a namespace needs ${streamNamesOf(subjects).length}: ` +
          "raise max_streams",
      );
    case OVERLAP:
      for (const subject of wanted) {
        const [other] = await manager.streams.names(subject).next();
        if (other === undefined) continue;
        return refused(`the stream ${other} overlaps ${subject}: narrow its subjects, or use another namespace`);
      }
      return refused("another stream overlaps its subjects: narrow them, or use another namespace");
    case NOT_CLUSTERED:
      return refused("this server is not part of a cluster: set replicas to 1");
    case NO_TIER:
      return refused(`the account has no tier for this many copies (${messageOf(error)}): set replicas to one it has`);
  }
  return undefined;
}

/** Each partition has a reader of the inbox, and one more reads the commands that belong to none. */
export function refuseFewConsumers(account: JetStreamAccountStats, replicas: number, partitions: number): void {
  const { max_consumers: limit } = limitsOf(account, replicas);
  if (limit <= 0 || limit > partitions) return;
  throw new UsageError(
    `the account's max_consumers is ${limit}, and ${partitions} partitions need ${partitions + 1} readers: ` +
      `raise it to ${2 * (partitions + 1)}, or set partitions below ${limit} for a new namespace`,
  );
}

/** Refuses a stream or bucket that someone else has made under one of a new namespace's names. */
export async function refuseForeign(manager: JetStreamManager, subjects: Subjects, found: StreamInfo): Promise<void> {
  const { name, metadata, allow_direct, max_age, max_msgs_per_subject } = found.config;
  if (name !== bucketOf(subjects) || metadata?.["linefinder.format"] !== undefined) {
    partitionsIn(found);
    return;
  }
  // The first release left no mark on its bucket, which outlives a namespace whose other streams were deleted.
  const leases = { last_by_subj: `$KV.${subjects.namespace}.leases` };
  const alike = !allow_direct && max_age === 0 && max_msgs_per_subject === 1;
  if (alike && await manager.streams.getMessage(name, leases) !== null) return;
  throw new UsageError(`the bucket ${subjects.namespace} is not Linefinder's: use another namespace`);
}
