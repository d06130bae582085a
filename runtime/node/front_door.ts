import { CommandError } from "../base/errors.ts";
import { parseInput } from "../base/json.ts";
import { exceeds, toExactText } from "../base/text.ts";
import type { Partition } from "../partition/partition.ts";
import type { ServedTypes } from "../partition/served_types.ts";
import { type Message, MESSAGE_BYTES } from "../wire/broker.ts";
import type { InboxWriter } from "../wire/inbox_writer.ts";
import { hash, keyOf, partitionOf } from "../wire/keys.ts";
import type { Lease } from "../wire/lease.ts";
import { checkIssuedAt, optionsFromHeaders } from "../wire/options.ts";
import { type Outcome, respond } from "../wire/replies.ts";
import type { Tallies } from "../wire/tally.ts";
import type { World } from "../wire/world.ts";
import { Answers } from "./answers.ts";
import type { DoorRelay } from "./door_relay.ts";
import { type Answerer, answerFailure, QueryDesk } from "./query_desk.ts";

/** What the front door needs to know of its node. */
export interface FrontDoorNode {
  readonly world: World;
  readonly lease: Lease;
  readonly types: ServedTypes;
  readonly inbox: InboxWriter;
  readonly door: DoorRelay;
  /** Aborts once the node has stopped. */
  readonly signal: AbortSignal;
  /** The partitions that are running here. */
  readonly partitions: ReadonlyMap<number, Partition>;
  /** Whether this node holds a live lease on a partition, even if it is still recovering it. */
  owns(partition: number): boolean;
  /** The partition, once it is running here; or `undefined` if it will not be. */
  opened(partition: number): Promise<Partition | undefined>;
}

/**
 * Answers `call`, `get` and `tally` requests, and the client's queries, until the node stops. Every node hears them
 * all, and the one with a live lease answers: a queue group would hand some of them to a frozen node.
 */
export function openFrontDoor(node: FrontDoorNode): void {
  const { world, world: { broker, broker: { subjects } }, door, signal } = node;
  const listen = (verb: string, hear: (rest: string, message: Message) => void): void => {
    const prefixLength = subjects.of(verb, "").length;
    const stop = broker.subscribe(
      subjects.of(verb, ">"),
      (message) => hear(message.subject.slice(prefixLength), message),
    );
    signal.addEventListener("abort", stop);
  };
  const answer = ({ reply }: Message, outcome: Promise<Outcome | undefined>): void => {
    outcome.catch(answerFailure).then((outcome) => {
      if (outcome !== undefined) respond(broker, reply, outcome);
    });
  };
  /** By the subject's tokens as they are, so that exactly one node answers even if they are malformed. */
  const homeOf = (rest: string): number => {
    const [type = "", token = ""] = rest.split(".", 2);
    return hash(token, hash(type)) % broker.partitions;
  };
  listen(
    "call",
    (rest, message) => door.route(homeOf(rest), message, true, () => answer(message, call(node, rest, message))),
  );
  listen(
    "get",
    (rest, message) => door.route(homeOf(rest), message, false, () => answer(message, get(node, rest, message))),
  );
  listen("tally", (rest, message) => answer(message, Promise.try(() => tally(node, keyOf(rest)))));

  const answers = new Answers(world, node.types, signal);
  const answerQuery: Answerer = async (name, type, index, query) => {
    const partition = await node.opened(index);
    if (partition === undefined || !node.lease.held) return undefined;
    return await answers.to({ name, type, index, partition, query });
  };
  new QueryDesk(world, answerQuery, signal).open((partition) => node.owns(partition));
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

async function get(node: FrontDoorNode, rest: string, message: Message): Promise<Outcome | undefined> {
  const { door, world: { broker, broker: { subjects } }, types, lease } = node;
  const { type: name, key } = subjects.address("get", rest);
  const { type } = types.require(name);
  await type.checkKey(key);
  const index = partitionOf(name, key, broker.partitions);
  const partition = await node.opened(index);
  if (partition === undefined) door.passOn(index, message);
  if (partition === undefined || !lease.held) return undefined;
  const stored = partition.actors.groups.get(name)!.states.committed.get(key);
  const json = JSON.stringify(type.decodeState(stored) ?? null);
  if (!exceeds(json, MESSAGE_BYTES)) return json;
  throw new CommandError(
    "too_large",
    "the state does not fit one NATS message: read it with the client or the command line",
  );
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
