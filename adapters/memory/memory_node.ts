import type { Log } from "../../runtime/base/log.ts";
import type { Random } from "../../runtime/base/random.ts";
import { Node } from "../../runtime/node/node.ts";
import type { NodeSettings } from "../../runtime/node/settings.ts";
import type { World } from "../../runtime/wire/world.ts";
import { MemoryBroker } from "./memory_broker.ts";
import type { MemoryServer } from "./memory_server.ts";
import { ProcessClock } from "./process_clock.ts";

/** A real node as if in a process of its own, with its own connection and clock. */
export interface MemoryNode {
  readonly node: Node;
  readonly broker: MemoryBroker;
  readonly clock: ProcessClock;
  /** Ends it as SIGKILL would. */
  crash(): void;
}

/** What a node in memory is given. */
export interface Machine {
  readonly server: MemoryServer;
  readonly random: Random;
  readonly log: Log;
  /** Whether a node that joins can tell that a member has died, as it can on the same host. */
  readonly isDead: (id: string) => boolean;
  /** How far its wall clock is ahead when it starts. */
  readonly skewMs?: number;
  readonly fetch?: World["fetch"];
}

/** A node that has not started yet. */
export async function prepareNode(
  { server, random, log, isDead, skewMs = 0, fetch }: Machine,
  settings: NodeSettings,
): Promise<MemoryNode> {
  const clock = new ProcessClock(server.clock);
  clock.skewMs = skewMs;
  const broker = new MemoryBroker(server, clock);
  const where = { host: "memory", pid: 0, isDead: ({ id }: { id: string }) => isDead(id) };
  const node = await Node.prepare({ broker, clock, random, log, fetch }, where, settings);
  const crash = (): void => {
    broker.disconnect();
    node.halt();
    clock.freeze();
  };
  return { node, broker, clock, crash };
}
