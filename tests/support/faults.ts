import assert from "node:assert/strict";
import { prepareNode } from "../../adapters/memory/memory_node.ts";
import type { MemoryServer } from "../../adapters/memory/memory_server.ts";
import { MemoryStream } from "../../adapters/memory/memory_stream.ts";
import { subscriber } from "../../mod.ts";
import type { Stored } from "../../runtime/wire/broker.ts";
import type { Bed } from "./bed.ts";

/** Kills the node, and starts one whose wall clock is wrong from its first moment. */
export async function restartSkewed(t: Bed, skewMs: number) {
  t.crash();
  const settings = { ...t.options, actors: [subscriber, ...t.options.actors ?? []] };
  const node = t.running = await prepareNode({ ...t.world, server: t.server, isDead: () => true, skewMs }, settings);
  await t.pacer.drive(node.node.start());
  return node;
}

/** Copies the inbox as it is. The returned function puts the copy back, as a restore or a power cut would. */
export function copyInbox(server: MemoryServer) {
  const messages = [...server.streams.in.messages];
  return () => replace(server, "in", messages);
}

/** Does something, kills the node, and takes what was written meanwhile from the first partition's journal alone. */
export async function loseTail(t: Bed, act: () => Promise<unknown>) {
  const kept = t.server.streams.journal.messages.at(-1)!.sequence;
  await act();
  t.crash();
  const { messages } = t.server.streams.journal;
  const left = messages.filter(({ subject, sequence }) => subject !== "lf.journal.0" || sequence <= kept);
  assert.ok(left.length < messages.length);
  replace(t.server, "journal", left);
}

function replace(server: MemoryServer, name: "in" | "journal", messages: Stored[]) {
  const stream = new MemoryStream("all");
  const filler = { subject: "filler", data: new Uint8Array(), headers: undefined };
  let sequence = 0;
  for (const message of messages) {
    while (++sequence < message.sequence) stream.store(filler, 0, undefined);
    stream.store(message, message.storedAt, undefined);
  }
  stream.trim((subject) => subject === "filler", Infinity);
  Object.assign(server.streams, { [name]: stream });
}
