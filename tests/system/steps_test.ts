import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { connect as connectNats, headers } from "@nats-io/transport-node";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect, start, subscriber } from "../../mod.ts";
import { startCli } from "../support/cli.ts";
import { startNats } from "../support/nats.ts";
import { startNode } from "../support/serve.ts";
import { until } from "../support/until.ts";

const SAGA = fileURLToPath(new URL("../../examples/saga.ts", import.meta.url));
const range = (count: number) => Array.from({ length: count }, (_, index) => index);

test("the main job runs on a two-phase switch through a rolling restart, with no request sent twice", async () => {
  await using server = await startNats();
  await using nats = await connectNats({ servers: server.url });
  // It completes nothing until it is told to, however long the restarts take.
  const ids: string[] = [];
  const inHand: (() => void)[] = [];
  let completing = false;
  nats.subscribe("hlr.591", {
    callback(_, request) {
      ids.push(request.headers!.get("Lf-Request-Id"));
      const accepted = headers();
      accepted.set("Lf-Accepted", "600");
      request.respond("", { headers: accepted });
      if (completing) request.respond("");
      else inHand.push(() => request.respond(""));
    },
  });
  await nats.flush();
  const file = join(server.data, "list.csv");
  writeFileSync(file, `msisdn,home_city\n${range(500).map((row) => `${1000 + row},591\n`).join("")}`);
  const config = {
    nats: server.url,
    limits: { leaseMs: 60_000 },
    switches: { "hlr.*": { inFlight: 100, timeout: "1m" } },
  };
  await using first = await startNode(config);
  await using load = startCli(["load", file, "--command", "suspend", "--json", "--nats", server.url]);
  await until("the slots to fill", () => ids.length >= 96);
  await using second = await startNode(config);
  assert.equal(await first.stop("SIGTERM"), 0);
  for (const complete of inHand.splice(0, 50)) complete();
  await using _third = await startNode(config);
  assert.equal(await second.stop("SIGTERM"), 0);
  completing = true;
  for (const complete of inHand) complete();
  assert.equal(await load.exited, 0, load.stderr);
  assert.deepEqual([JSON.parse(load.stdout).done, ids.length, new Set(ids).size], [500, 500, 500]);
});

test("sagas end rightly though their node is killed again and again", async () => {
  await using server = await startNats();
  const config = { nats: server.url, actors: [SAGA] };
  let node = await startNode(config);
  await using _last = { [Symbol.asyncDispose]: async () => void await node.stop("SIGKILL") };
  await using client = await connect({ nats: server.url });
  await client.call("stock", "lamp", "add", 1_000);
  const orders = range(300).map(String);
  const place = { item: "lamp", count: 1, cents: 5 };
  const rounds = [
    (key: string) => client.send("purchase", key, "place", place, { id: "place" }),
    (key: string) => client.signal("purchase", key, "approval", Number(key) % 3 > 0),
  ];
  for (const round of rounds) {
    await Promise.all(orders.map(round));
    await node.stop("SIGKILL");
    node = await startNode(config);
  }
  const results = await Promise.all(orders.map((key) => client.call("purchase", key, "place", place, { id: "place" })));
  assert.deepEqual(results, orders.map((key) => Number(key) % 3 > 0 ? "paid" : "undone: it was not approved"));
  assert.deepEqual(await client.state("stock", "lamp"), { count: 800 });
});

test("on a real server, a stream's acknowledgement does not suspend anyone, and a status line is an error", async () => {
  const logs: string[] = [];
  await using node = await start({ log: (_, message) => logs.push(message), switches: { "hlr.*": { timeout: "1m" } } });
  await using nats = await connectNats({ servers: node.url });
  await (await jetstreamManager(nats)).streams.add({ name: "audit", subjects: ["hlr.>"] });
  const requests = nats.subscribe("hlr.591")[Symbol.asyncIterator]();
  await nats.flush();
  const ended = node.client.call(subscriber, "1", "suspend", { homeCity: 591 }).catch(({ message }) => message);
  const { value: request } = await requests.next();
  await until("the acknowledgement", () => logs.some((line) => line.includes("acknowledgement")));
  request.respond("", { headers: headers(404, "No Such Line") });
  assert.equal(await ended, "hlr.591 answered 404: No Such Line");
});
