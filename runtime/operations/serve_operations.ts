import { sleep } from "../base/clock.ts";
import { BrokerError, CommandError, messageOf } from "../base/errors.ts";
import { checkSize, parseInput } from "../base/json.ts";
import { keepTrying } from "../base/retrying.ts";
import { quote, toText } from "../base/text.ts";
import type { Node } from "../node/node.ts";
import { type Message, MESSAGE_BYTES } from "../wire/broker.ts";
import { respond } from "../wire/replies.ts";
import { Fields } from "../base/fields.ts";
import { inspectHere } from "./inspection.ts";
import { mailboxesHere } from "./mailboxes.ts";
import { reportOn } from "./node_report.ts";
import { operate, operationFailure } from "./operations.ts";
import { loadOverrides } from "./overrides.ts";
import { Recent } from "./recent.ts";
import { rewriteHere } from "./repair.ts";
import type { NodeQuery } from "./survey.ts";

/** A node is told of each change at once. It also looks this often, in case it was out of touch just then. */
const LOOK_EVERY_MS = 1_000;

/**
 * Keeps a node in step with the operator's overrides, and answers `<namespace>.ops.>`, until the node stops. Await it
 * before the node starts, or a command that is paused could run.
 */
export async function serveOperations(node: Node): Promise<void> {
  const { world, signal } = node;
  const { broker, broker: { subjects }, clock, log } = world;
  const reload = overridesFollower(node);
  await keepTrying("read the overrides", { clock, log, signal }, reload);
  const recent = new Recent(node);
  const queries: Record<NodeQuery, (input: unknown) => object | Promise<object | undefined>> = {
    report: () => reportOn(node, recent),
    // A node that cannot apply a change stays silent, and is reported as such.
    reload: () => reload().then(() => reportOn(node, recent), () => undefined),
    mailboxes: (input) => mailboxesHere(node, new Fields(input, ["limit"]).count("limit", 1, 100) ?? 1),
    rewrite: (input) => rewriteHere(node, new Fields(input, ["partition"]).count("partition", 0, 255) ?? 0),
    inspect(input) {
      const fields = new Fields(input, ["type", "key"]);
      return inspectHere(node, fields.requiredText("type"), fields.requiredText("key"));
    },
  };
  const answer = async ({ subject, data }: Message): Promise<object | undefined> => {
    const name = subject.slice(subjects.of("ops", "").length);
    // The owner of a partition answers these at its front door.
    if (name.startsWith("owner.")) return undefined;
    // Every node hears an operation, and one answers. A queue group could hand it to a frozen node.
    if (!name.startsWith("node.")) {
      return node.owns(0) ? await operate(world, name, parseInput(toText(data))) : undefined;
    }
    const query = name.slice("node.".length);
    if (!Object.hasOwn(queries, query)) throw new CommandError("unknown_command", `nodes know no ${quote(name)}`);
    return await queries[query as NodeQuery](parseInput(toText(data)));
  };
  const stop = broker.subscribe(subjects.of("ops", ">"), (message) => {
    answer(message).then(toOutcome).catch(operationFailure).then((outcome) => {
      if (outcome !== undefined && !signal.aborted) respond(broker, message.reply, outcome);
    });
  });
  signal.addEventListener("abort", stop);
  recent.follow(signal).catch(node.halt);
  void keepLooking(node, reload);
}

/** Gives a function that reads the overrides, and applies them if they have changed. */
function overridesFollower(node: Node): () => Promise<void> {
  let applied = 0;
  // One read at a time, so that a slow one cannot lay older overrides over newer ones.
  let reading = Promise.resolve();
  const read = async (): Promise<void> => {
    const { overrides, revision } = await loadOverrides(node.world);
    if (revision === applied) return;
    node.override(overrides);
    applied = revision;
    const { pools, switches, paused } = overrides;
    node.world.log("info", "an operator's pauses and limits now apply", {
      paused: [...paused.types, ...paused.switches].join(",") || undefined,
      pausedKeys: paused.keys.length,
      limits: JSON.stringify({ pools, switches }),
    });
  };
  return () => {
    reading = reading.then(read, read);
    return reading;
  };
}

async function keepLooking({ world: { clock, log }, signal }: Node, reload: () => Promise<void>): Promise<void> {
  let lastCause = "";
  while (true) {
    await sleep(clock, LOOK_EVERY_MS, signal);
    if (signal.aborted) return;
    await reload().catch((error) => {
      // The lease says when NATS is out of reach. Anything else is said once, and the earlier overrides stand.
      if (error instanceof BrokerError || messageOf(error) === lastCause) return;
      lastCause = messageOf(error);
      log("error", "cannot apply the operator's pauses and limits", { cause: lastCause });
    });
  }
}

function toOutcome(result: object | undefined): string | undefined {
  const json = result && JSON.stringify(result);
  if (json !== undefined) checkSize(json, "the answer", MESSAGE_BYTES);
  return json;
}
