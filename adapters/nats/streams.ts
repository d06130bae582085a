import { JetStreamApiError, type JetStreamManager, type StreamConfig, type StreamInfo } from "@nats-io/jetstream";
import { UsageError } from "../../runtime/base/errors.ts";
import { FormatError } from "../../runtime/base/json.ts";
import type { Subjects } from "../../runtime/wire/subjects.ts";

/** One of a namespace's streams, as a node makes it. */
export interface StreamLayout {
  readonly config: Partial<StreamConfig> & { readonly name: string; readonly subjects: string[] };
  /** Its part of the room, where the account wants a limit on every stream. The inbox has a quarter, and these the rest. */
  readonly weight: number;
}

const DAY_NS = 86_400e9;
const STREAM_OF: Readonly<Record<string, string>> = {
  cmd: "inbox",
  in: "inbox",
  cb: "callbacks",
  journal: "journal",
  dead: "dead",
  out: "outcomes",
  report: "reports",
  history: "history",
};
const NOT_FOUND = 10059;
/** The account is at its `max_streams`. */
export const TOO_MANY_STREAMS = 10027;
/** A lone server was asked for several copies of a stream. */
export const NOT_CLUSTERED = 10074;

/** The stream for the subjects that have this token after the namespace, such as `in` or `journal`. */
export function streamFor({ namespace }: Subjects, verb: string): string {
  return `${namespace}_${STREAM_OF[verb]}`;
}

/** The stream that holds a subject of the namespace. */
export function streamOf(subjects: Subjects, subject: string): string {
  return streamFor(subjects, subject.split(".", 2)[1]!);
}

/** The stream behind the bucket that holds the namespace's documents. */
export function bucketOf({ namespace }: Subjects): string {
  return `KV_${namespace}`;
}

/**
 * Every stream of a namespace, in the order in which they are made and backed up. The journal is first, and has the last
 * word on the partition count. The inbox is last, because a client that finds it takes the namespace to be whole.
 */
export function layoutsOf(subjects: Subjects, partitions: number): StreamLayout[] {
  // The first release refuses any other format, so this one stays until `raiseJournalFormat`.
  const metadata = { "linefinder.format": "1", "linefinder.partitions": String(partitions) };
  const layout = (verb: string, weight: number, config: Partial<StreamConfig>): StreamLayout => ({
    config: {
      name: streamFor(subjects, verb),
      subjects: [subjects.of(verb, ">")],
      storage: "file",
      metadata,
      ...config,
    },
    weight,
  });
  const each = (verb: string): string[] =>
    Array.from({ length: partitions }, (_, index) => subjects.of(verb, index, ">"));
  return [
    layout("journal", 20, { discard: "new" }),
    layout("dead", 3, { max_msgs_per_subject: 1 }),
    layout("out", 5, { max_age: 7 * DAY_NS }),
    layout("report", 5, { max_age: 35 * DAY_NS }),
    // Each type says how long its history is kept, so its partitions delete their own batches.
    layout("history", 4, { max_msgs_per_subject: 1 }),
    layout("documents", 2, {
      name: bucketOf(subjects),
      subjects: [`$KV.${subjects.namespace}.>`],
      max_msgs_per_subject: 1,
      discard: "new",
      allow_rollup_hdrs: true,
      // A direct read may come from a replica that lags.
      allow_direct: false,
    }),
    layout("cb", 3, { subjects: each("cb"), discard: "new" }),
    layout("in", 0, {
      subjects: [subjects.of("cmd", ">"), ...each("in")],
      subject_transform: {
        src: subjects.of("cmd", "*.*.*"),
        dest: subjects.of("in", `{{partition(${partitions},1,2)}}.{{wildcard(1)}}.{{wildcard(2)}}.{{wildcard(3)}}`),
      },
      discard: "new",
    }),
  ];
}

/** The names of those streams, in that order. */
export function streamNamesOf(subjects: Subjects): string[] {
  return layoutsOf(subjects, 1).map(({ config }) => config.name);
}

/** The namespace's partition count, or `undefined` if no node has made it. It needs no more than a publisher's rights. */
export async function findPartitions(manager: JetStreamManager, subjects: Subjects): Promise<number | undefined> {
  const inbox = await findStream(manager, streamFor(subjects, "in"));
  return inbox && partitionsIn(inbox);
}

/** What the server says of a stream, or `undefined` if there is none of that name. */
export async function findStream(manager: JetStreamManager, name: string): Promise<StreamInfo | undefined> {
  try {
    return await manager.streams.info(name);
  } catch (error) {
    if (codeOf(error) === NOT_FOUND) return undefined;
    throw error;
  }
}

/** Of the first release, only a node looks at the journal's format. Its clients look at the inbox's, which stays. */
export async function raiseJournalFormat(manager: JetStreamManager, subjects: Subjects): Promise<void> {
  const { config: { name, metadata } } = await manager.streams.info(streamFor(subjects, "journal"));
  if (metadata?.["linefinder.format"] !== "1") return;
  await manager.streams.update(name, { metadata: { ...metadata, "linefinder.format": "2" } });
}

/** Deletes a stream, if it is there. */
export async function deleteStream(manager: JetStreamManager, name: string): Promise<void> {
  try {
    await manager.streams.delete(name);
  } catch (error) {
    if (codeOf(error) !== NOT_FOUND) throw error;
  }
}

/** The number by which the JetStream API names an error. */
export function codeOf(error: unknown): number | undefined {
  return error instanceof JetStreamApiError ? error.code : undefined;
}

/** The partition count that a stream was made with. It refuses one that is someone else's, or of a later format. */
export function partitionsIn({ config: { name, metadata } }: Pick<StreamInfo, "config">): number {
  const format = metadata?.["linefinder.format"];
  if (format === "1" || format === "2") return Number(metadata!["linefinder.partitions"]);
  if (format === undefined) throw new UsageError(`the stream ${name} is not Linefinder's: use another namespace`);
  throw new FormatError(
    `the stream ${name} has format version ${format}, and this Linefinder knows only 1 and 2: upgrade it`,
  );
}
