import { VERSION } from "../base/version.ts";
import type { Node } from "../node/node.ts";

/** The name under which nodes answer NATS service discovery. */
const NAME = "linefinder";
const NS_PER_MS = 1e6;

/**
 * Answers `$SRV.PING`, `$SRV.INFO` and `$SRV.STATS` until the node stops, as `nats micro` expects. Each actor type is
 * an endpoint. A server that forbids these subjects refuses the subscriptions, and nothing else depends on them.
 */
export function serveDiscovery(node: Pick<Node, "id" | "world" | "types" | "signal">): void {
  const { id, world: { broker, clock }, signal } = node;
  const { subjects } = broker;
  const started = new Date(clock.now()).toJSON();
  const endpoints = [...node.types.all].map(([name, served]) => (
    { endpoint: { name, subject: subjects.of("call", name, "*", "*") }, ...served }
  ));
  const answers: Record<string, () => object> = {
    ping: () => ({}),
    info: () => ({
      description: "Durable actors: in order per key, in parallel across keys",
      endpoints: endpoints.map(({ endpoint, type }) => (
        { ...endpoint, metadata: { commands: Object.keys(type.definition.commands).join(",") } }
      )),
    }),
    stats: () => ({
      started,
      endpoints: endpoints.map(({ endpoint, meter: { done, failed, superseded, handlerMs } }) => {
        const ended = done + failed + superseded;
        const busyNs = Math.round(handlerMs.sumMs * NS_PER_MS);
        return {
          ...endpoint,
          num_requests: ended,
          num_errors: failed,
          // An error's text may quote a command's input, and anyone in the account may ask.
          last_error: "",
          processing_time: busyNs,
          average_processing_time: ended === 0 ? 0 : Math.round(busyNs / ended),
        };
      }),
    }),
  };
  const identity = { name: NAME, id, version: VERSION, metadata: { namespace: subjects.namespace } };
  for (const [verb, answer] of Object.entries(answers)) {
    for (const scope of ["", `.${NAME}`, `.${NAME}.${id}`]) {
      const stop = broker.subscribe(`$SRV.${verb.toUpperCase()}${scope}`, ({ reply }) => {
        if (reply === undefined || !subjects.isOutside(reply)) return;
        broker.publish(reply, JSON.stringify({ type: `io.nats.micro.v1.${verb}_response`, ...identity, ...answer() }));
      });
      signal.addEventListener("abort", stop);
    }
  }
}
