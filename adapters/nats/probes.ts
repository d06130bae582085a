// A client cannot ask for a server's `max_file_store`, but a stream's limit is reserved in full. So room is measured with
// probes: empty streams that live for a moment. Each has a name of its own, because a cluster on which one name is made
// and deleted at the same time leaves requests unanswered.
import type { JetStreamManager } from "@nats-io/jetstream";
import { nuid } from "@nats-io/transport-node";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { messageOf } from "../../runtime/base/errors.ts";
import type { Subjects } from "../../runtime/wire/subjects.ts";
import { codeOf, deleteStream } from "./streams.ts";

/** A lone server, or the account, cannot reserve a stream's limit. */
export const NO_ROOM = 10047;
const NO_PEERS = 10005;
/** A probe that is there for this long was left by a node that died. */
const LIFE_MS = 3_000;
const ROUNDS = 5;

/** Whether a stream was refused because its limit cannot be reserved. A cluster says so in its own way. */
export function lacksRoom(error: unknown): boolean {
  if (codeOf(error) !== NO_PEERS) return codeOf(error) === NO_ROOM;
  return /insufficient storage/.test(messageOf(error)) && !/offline/.test(messageOf(error));
}

/** The most that can be reserved from `mostBytes` down to `leastBytes`, to within a quarter; or 0. */
export async function probeRoom(
  manager: JetStreamManager,
  subjects: Subjects,
  replicas: number,
  mostBytes: number,
  leastBytes: number,
): Promise<number> {
  await outwaitProbes(manager, subjects);
  for (let max_bytes = mostBytes, round = 1; max_bytes >= leastBytes;) {
    const id = nuid.next();
    const name = `${subjects.namespace}_probe_${id}`;
    try {
      await manager.streams.add({ name, subjects: [subjects.of("probe", id)], num_replicas: replicas, max_bytes });
      await deleteStream(manager, name);
      return max_bytes;
    } catch (error) {
      if (!lacksRoom(error)) throw error;
    }
    // The room may have been taken by another node's probe.
    if (round < ROUNDS && await outwaitProbes(manager, subjects)) round++;
    else max_bytes = Math.floor(max_bytes * 0.75);
  }
  return 0;
}

/** Waits until the probes that are there now have gone, and says whether there were any. */
export async function outwaitProbes(manager: JetStreamManager, subjects: Subjects): Promise<boolean> {
  const list = async (): Promise<string[]> =>
    (await manager.streams.names(subjects.of("probe", "*")).next())
      .filter((name) => name.startsWith(`${subjects.namespace}_probe_`));
  let left = await list();
  if (left.length === 0) return false;
  for (const end = systemClock.monotonic() + LIFE_MS; left.length > 0 && systemClock.monotonic() < end;) {
    await sleep(systemClock, 50 + 100 * Math.random());
    const listed = await list();
    left = left.filter((name) => listed.includes(name));
  }
  for (const name of left) await deleteStream(manager, name);
  return true;
}
