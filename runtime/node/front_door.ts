import { CommandError, messageOf } from "../base/errors.ts";
import { parseInput } from "../base/json.ts";
import { exceeds, toExactText } from "../base/text.ts";
import type { Partition } from "../partition/partition.ts";
import type { ServedTypes } from "../partition/served_types.ts";
import { type Message, MESSAGE_BYTES } from "../wire/broker.ts";
import type { InboxWriter } from "../wire/inbox_writer.ts";
import { hash, keyOf, partitionOf } from "../wire/keys.ts";
import type { Lease } from "../wire/lease.ts";
import { checkIssuedAt, optionsFromHeaders } from "../wire/options.ts";
import { failureOf, type Outcome, respond } from "../wire/replies.ts";
import type { Tallies } from "../wire/tally.ts";
import type { World } from "../wire/world.ts";

/** What the front door needs to know of its node. */
export interface FrontDoorNode {
  readonly world: World;
  readonly lease: Lease;
  readonly types: ServedTypes;
  readonly inbox: InboxWriter;
  /** The partitions that are running here. */
  readonly partitions: ReadonlyMap<number, Partition>;
  /** Whether this node holds a live lease on a partition, even if it is still recovering it. */
  owns(partition: number): boolean;
  /** The partition, once it is running here; or `undefined` if it will not be. */
  opened(partition: number): Promise<Partition | undefined>;
}

/**
 * Answers `call`, `get` and `tally` requests until the returned function is called. Every node hears them all, and the
 * one with a live lease answers: a queue group would hand some of them to a frozen node.
 */
export function openFrontDoor(node: FrontDoorNode): () => void {
  const { broker, broker: { subjects } } = node.world;
  const listen = (verb: string, serve: (rest: string, message: Message) => Promise<Outcome | undefined>) => {
    const prefixLength = subjects.of(verb, "").length;
    return broker.subscribe(subjects.of(verb, ">"), (message) => {
      serve(message.subject.slice(prefixLength), message)
        .catch((error): Outcome =>
          error instanceof CommandError ? failureOf(error) : { code: "failed", message: messageOf(error) }
        )
        .then((outcome) => outcome === undefined || respond(broker, message.reply, outcome));
    });
  };
  /** By the subject's tokens as they are, so that exactly one node answers even if they are malformed. */
  const isOurs = (rest: string): boolean => {
    const [type = "", token = ""] = rest.split(".", 2);
    return node.owns(hash(token, hash(type)) % broker.partitions);
  };
  const stops = [
    listen("call", async (rest, message) => isOurs(rest) ? await call(node, rest, message) : undefined),
    listen("get", async (rest) => isOurs(rest) ? await get(node, rest) : undefined),
    listen("tally", (rest) => Promise.try(() => tally(node, keyOf(rest)))),
  ];
  return () => stops.forEach((stop) => stop());
}

/** A stream does not keep a reply subject, so the owner stores the call itself, with the caller's address in it. */
async function call(node: FrontDoorNode, rest: string, { data, headers, reply }: Message): Promise<undefined> {
  const { world: { broker: { subjects }, clock }, types, inbox } = node;
  const { type, key, command } = subjects.address("call", rest);
  types.require(type).type.action(command);
  const options = optionsFromHeaders(headers);
  checkIssuedAt(options, clock.now());
  const body = toExactText(data);
  if (body === undefined) throw new CommandError("bad_input", "the body is not UTF-8: send JSON or an empty body");
  parseInput(body);
  if (inbox.full) throw new CommandError("unavailable", "too many calls are waiting to be stored: try again later");
  const wanted = reply !== undefined && subjects.isOutside(reply);
  await inbox.write(type, key, command, body, { ...options, reply: wanted ? reply : undefined });
}

async function get(node: FrontDoorNode, rest: string): Promise<Outcome | undefined> {
  const { world: { broker, broker: { subjects } }, types, lease } = node;
  const { type: name, key } = subjects.address("get", rest);
  const { type } = types.require(name);
  await type.checkKey(key);
  const partition = await node.opened(partitionOf(name, key, broker.partitions));
  if (partition === undefined || !lease.held) return undefined;
  const stored = partition.actors.groups.get(name)!.states.committed.get(key);
  const json = JSON.stringify(type.decodeState(stored) ?? null);
  if (!exceeds(json, MESSAGE_BYTES)) return json;
  throw new CommandError("too_large", "the state does not fit one NATS message: read parts of it with a command");
}

function tally({ lease, partitions }: FrontDoorNode, producer: string): Outcome | undefined {
  if (!lease.held) return undefined;
  const answer: Tallies = {
    v: 1,
    partitions: [...partitions].map(([partition, { producers, outbox }]) => {
      const { until: _, ...counts } = producers.committed(producer);
      return { partition, ...counts, reporting: outbox.isReportingTo(producer) };
    }),
  };
  return JSON.stringify(answer);
}
