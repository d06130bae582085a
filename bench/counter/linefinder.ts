import { connect as connectNats } from "@nats-io/transport-node";
import { type Client, defineActor } from "../../mod.ts";
import { libraryOf, type Release } from "../support/releases.ts";
import { type Contender, count, KEYS, race } from "./work.ts";

export const counter = defineActor({
  type: "counter",
  state: () => ({ count: 0, disorder: 0 }),
  commands: {
    add: (ctx, round: number) => count(ctx.state, round),
    read: (ctx) => ctx.state,
  },
});

/** A node of either release that serves the counter, with its embedded server. */
export async function startCounter(release: Release) {
  const { start } = await libraryOf(release);
  return await start({ actors: [counter] });
}

/** Through the client. The reads at the end wait behind each key's commands, and are timed but not counted. */
export function throughClient(client: Client): Contender {
  return {
    send: (round) => Promise.all(new Set(KEYS.map((key) => client.send(counter, key, "add", round)))),
    finish: () => Promise.all(KEYS.map((key) => client.call(counter, key, "read"))),
  };
}

export async function batched(rounds: number, release: Release): Promise<number> {
  await using node = await startCounter(release);
  return await race(throughClient(node.client), rounds);
}

/** One plain NATS message for each command. The publisher waits for an acknowledgement every 2,000, to pace itself. */
export async function plain(rounds: number, release: Release): Promise<number> {
  await using node = await startCounter(release);
  const nats = await connectNats({ servers: node.url });
  const send = async (round: number) => {
    for (const [index, key] of KEYS.entries()) {
      const subject = `lf.cmd.counter.${key}.add`;
      if (index % 2000 < 1999) nats.publish(subject, String(round));
      else await nats.request(subject, String(round), { timeout: 30_000 });
    }
  };
  return await race({ ...throughClient(node.client), send }, rounds);
}
