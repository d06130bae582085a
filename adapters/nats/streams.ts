import { JetStreamApiError, type JetStreamManager, type StreamConfig, type StreamInfo } from "@nats-io/jetstream";
import { UsageError } from "../../runtime/base/errors.ts";
import { FormatError } from "../../runtime/base/json.ts";
import type { Subjects } from "../../runtime/wire/subjects.ts";

/** How a namespace is laid out in JetStream. */
export interface StorageOptions {
  /** How many partitions a new namespace gets. The default is 16. It cannot be changed later. */
  readonly partitions?: number | undefined;
  /** Copies of each stream. The default is 3 on a cluster, and otherwise 1. */
  readonly replicas?: number | undefined;
  /** The inbox refuses commands when it holds this much. The default is 2 GiB. */
  readonly inboxBytes?: number | undefined;
}

type Layout = Partial<StreamConfig> & { name: string };

const DAY_NS = 86_400e9;
const STREAM_OF: Readonly<Record<string, string>> = {
  cmd: "inbox",
  in: "inbox",
  cb: "callbacks",
  journal: "journal",
  dead: "dead",
  out: "outcomes",
  report: "reports",
};
const NOT_FOUND = 10059;
const NAME_IN_USE = 10058;
const NO_ROOM_TO_RESERVE = 10047;
const NOT_CLUSTERED = 10074;

/** The stream that holds a subject of the namespace. */
export function streamOf({ namespace }: Subjects, subject: string): string {
  return `${namespace}_${STREAM_OF[subject.split(".", 2)[1]!]}`;
}

/** The namespace's partition count, or `undefined` if no node has made it. It needs no more than a publisher's rights. */
export async function findPartitions(manager: JetStreamManager, subjects: Subjects): Promise<number | undefined> {
  const inbox = await find(manager, streamOf(subjects, subjects.of("in")));
  return inbox && partitionsIn(inbox);
}

/** Makes whichever streams are missing. It changes nothing in a namespace with another partition count. */
export async function provision(
  manager: JetStreamManager,
  subjects: Subjects,
  options: StorageOptions,
  clustered: boolean,
): Promise<{ partitions: number; replicas: number }> {
  const { partitions: wanted = 16, replicas: copies = clustered ? 3 : 1 } = options;
  if (!Number.isInteger(wanted) || wanted < 1 || wanted > 256) {
    throw new UsageError(`partitions must be a whole number from 1 to 256, but is ${wanted}`);
  }
  const layout = (verb: string, partitions: number, replicas: number, config: Partial<StreamConfig>): Layout => ({
    name: streamOf(subjects, subjects.of(verb)),
    subjects: [subjects.of(verb, ">")],
    storage: "file",
    num_replicas: replicas,
    metadata: { "linefinder.format": "1", "linefinder.partitions": String(partitions) },
    ...config,
  });
  await refuseLostJournal(manager, subjects);
  // The journal comes first, and has the last word on the partition count.
  const makeJournal = (replicas: number): Promise<StreamInfo> =>
    ensure(manager, layout("journal", wanted, replicas, { discard: "new" }));
  const journal = await makeJournal(copies).catch((error) => {
    // A lone server that has leaf nodes reports a cluster name too.
    if (options.replicas === undefined && codeOf(error) === NOT_CLUSTERED) return makeJournal(1);
    throw error;
  });
  const partitions = partitionsIn(journal);
  if (partitions !== (options.partitions ?? partitions)) {
    const fix = `set partitions to ${partitions}, or use another namespace`;
    throw new UsageError(`namespace ${subjects.namespace} has ${partitions} partitions, not ${wanted}: ${fix}`);
  }
  const replicas = options.replicas ?? journal.config.num_replicas;
  const each = (verb: string): string[] =>
    Array.from({ length: partitions }, (_, index) => subjects.of(verb, index, ">"));
  const layouts: [string, Partial<StreamConfig>][] = [
    ["journal", {}],
    ["cb", { subjects: each("cb"), discard: "new" }],
    ["dead", { max_msgs_per_subject: 1 }],
    ["out", { max_age: 7 * DAY_NS }],
    ["report", { max_age: 35 * DAY_NS }],
    // Last, because a client that finds the inbox takes the namespace to be whole.
    ["in", {
      subjects: [subjects.of("cmd", ">"), ...each("in")],
      subject_transform: {
        src: subjects.of("cmd", "*.*.*"),
        dest: subjects.of("in", `{{partition(${partitions},1,2)}}.{{wildcard(1)}}.{{wildcard(2)}}.{{wildcard(3)}}`),
      },
      discard: "new",
      max_bytes: options.inboxBytes ?? 2 ** 31,
    }],
  ];
  for (const [verb, config] of layouts) {
    const { config: found } = await ensure(manager, layout(verb, partitions, replicas, config));
    const max_bytes = verb === "in" ? options.inboxBytes ?? found.max_bytes : found.max_bytes;
    if (found.num_replicas !== replicas || found.max_bytes !== max_bytes) {
      await manager.streams.update(found.name, { num_replicas: replicas, max_bytes });
    }
  }
  return { partitions, replicas };
}

/** The inbox is made last, so one with no journal means a loss. Going on would start every actor from nothing. */
async function refuseLostJournal(manager: JetStreamManager, subjects: Subjects): Promise<void> {
  const journal = streamOf(subjects, subjects.of("journal"));
  if (await findPartitions(manager, subjects) === undefined || await find(manager, journal) !== undefined) return;
  throw new UsageError(
    `the stream ${journal}, which holds all state, is missing: restore it from a backup, ` +
      `or delete the other ${subjects.namespace}_ streams to start from nothing`,
  );
}

async function ensure(manager: JetStreamManager, layout: Layout): Promise<StreamInfo> {
  try {
    return await find(manager, layout.name) ?? await manager.streams.add(layout);
  } catch (error) {
    const code = codeOf(error);
    if (code === NAME_IN_USE) return await manager.streams.info(layout.name);
    // A limit is reserved in full, so a small server gets a smaller one.
    if (code !== NO_ROOM_TO_RESERVE || (layout.max_bytes ?? 0) < 2 ** 22) throw error;
    return await ensure(manager, { ...layout, max_bytes: Math.floor(layout.max_bytes! / 4) });
  }
}

async function find(manager: JetStreamManager, name: string): Promise<StreamInfo | undefined> {
  try {
    return await manager.streams.info(name);
  } catch (error) {
    if (codeOf(error) === NOT_FOUND) return undefined;
    throw error;
  }
}

function codeOf(error: unknown): number | undefined {
  return error instanceof JetStreamApiError ? error.code : undefined;
}

function partitionsIn({ config: { name, metadata } }: StreamInfo): number {
  const format = metadata?.["linefinder.format"];
  if (format === "1") return Number(metadata!["linefinder.partitions"]);
  if (format === undefined) throw new UsageError(`the stream ${name} is not Linefinder's: use another namespace`);
  throw new FormatError(
    `the stream ${name} has format version ${format}, and this Linefinder knows only 1: upgrade it`,
  );
}
