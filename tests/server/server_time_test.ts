import assert from "node:assert/strict";
import { test } from "node:test";
import { openBroker } from "../../adapters/nats/open_broker.ts";
import { defineActor } from "../../mod.ts";
import { systemClock } from "../../runtime/base/clock.ts";
import { BrokerClient } from "../../runtime/client/broker_client.ts";
import { Node } from "../../runtime/node/node.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

const DAY = 86_400_000;

test("a node learns from a real server whether a jump of its clock is a correction or a mistake", async () => {
  await using stack = new AsyncDisposableStack();
  const server = stack.use(await startNats());
  const logged: string[] = [];
  const log = (_: string, message: string) => void logged.push(message);
  const broker = await openBroker({ nats: server.url, log, storage: {} });
  stack.defer(() => broker.close());
  let skewMs = -DAY;
  const world = { broker, log, random: Math.random, clock: { ...systemClock, now: () => Date.now() + skewMs } };
  const watch = defineActor({ type: "watch", state: () => 0, commands: { now: (ctx) => ctx.now() } });
  const node = await Node.prepare(world, { host: "test", pid: 0, isDead: () => false }, { actors: [watch] });
  stack.defer(() => node.stop());
  await node.start();
  const client = stack.use(new BrokerClient({ ...world, clock: systemClock }));
  const daysAhead = async () => Math.round(1 + (await client.call<number>(watch, "k", "now") - Date.now()) / DAY) - 1;

  await until(
    "the first look",
    () => logged.some((line) => line.startsWith("the clocks of this node and of NATS differ")),
  );
  assert.equal(await daysAhead(), -1);
  skewMs = 0;
  await until("the correction", async () => await daysAhead() === 0);
  skewMs = DAY;
  assert.equal(await daysAhead(), 0);
  assert.equal(await broker.count("lf.dead.>"), 0);
});
