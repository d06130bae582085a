import type { Node } from "../../runtime/node/node.ts";
import type { World } from "../../runtime/wire/world.ts";
import { renderMetrics } from "./metrics.ts";

/** What a site speaks for: a node in this process, or the workers of `serve`. */
export interface Served {
  /** Missing until NATS has been reached. */
  readonly world: World | undefined;
  isAlive(): boolean;
  /** Nothing if it is ready, and otherwise a line for each cause that is known. */
  whyNotReady(): Promise<string[] | undefined>;
  /** In Prometheus's text format, without those of the namespace as a whole. */
  metrics(): Promise<string>;
}

export function servedNode(node: Node): Served {
  return {
    world: node.world,
    isAlive: () => !node.signal.aborted,
    whyNotReady: () => Promise.resolve(node.ready ? undefined : obstaclesOf(node)),
    metrics: () => Promise.resolve(renderMetrics(node)),
  };
}

/** What is known to keep a node from being ready. */
export function obstaclesOf({ damage, world: { broker } }: Node): string[] {
  const lines = damage.filter(({ stopped }) => stopped)
    .map(({ partition }) => `partition ${partition} is stopped: its journal is damaged`);
  return broker.obstacle === undefined ? lines : [...lines, broker.obstacle];
}
