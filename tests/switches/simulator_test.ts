import assert from "node:assert/strict";
import { test } from "node:test";
import { connect } from "@nats-io/transport-node";
import { startSimulator } from "../../adapters/switches/simulator.ts";
import { startNats } from "../support/nats.ts";
import { ask } from "./ask.ts";

test("the simulator answers plain NATS requests, in sequence, until it is stopped", async () => {
  await using nats = await startNats();
  await using connection = await connect({ servers: nats.url });
  const simulator = await startSimulator(connection);
  assert.equal(await ask(connection, "0591", "suspend", 10), 200);
  assert.equal(await ask(connection, "0591", "suspend", 10), 200);
  assert.equal(await ask(connection, "0591", "resume", 9), 409);
  assert.deepEqual([simulator.statusOf("0591"), simulator.stats.repeated], ["suspended", 1]);
  const bare = await connection.request("hlr.592", '{"msisdn":"0591","action":"resume"}', { timeout: 60_000 });
  assert.deepEqual([bare.json(), simulator.statusOf("0591")], [{ ok: true }, "active"]);
  await simulator.stop();
  await assert.rejects(ask(connection, "0591", "suspend", 11), /no responders/);
});

test("errors follow the services convention, and bad requests are final", async () => {
  await using nats = await startNats();
  await using connection = await connect({ servers: nats.url });
  await startSimulator(connection, { subjects: ["hlr.591"], failRate: 1, latency: [1, 2] });
  assert.equal(await ask(connection, "1", "suspend", 1), 500);
  for (const sequence of ["-1", "1e3", "x", 2 ** 53]) assert.equal(await ask(connection, "1", "resume", sequence), 400);
  for (const body of ["", "{", "null", '{"msisdn":"+1","action":"resume"}', '{"msisdn":"1","action":"delete"}']) {
    const reply = await connection.request("hlr.591", body, { timeout: 60_000 });
    assert.equal(reply.headers?.get("Nats-Service-Error-Code"), "400");
    assert.deepEqual(reply.json(), { code: "bad_input", message: reply.headers?.get("Nats-Service-Error") });
  }
});

test("a malformed or forbidden subject is refused at the start", async () => {
  const config = `authorization { users: [{ user: a, password: b, permissions: { subscribe: "hlr.591" } }] }`;
  await using nats = await startNats({ config });
  await using connection = await connect({ servers: nats.url, user: "a", pass: "b" });
  await assert.rejects(startSimulator(connection, { subjects: "hlr. 591" }), /UsageError: .*must look like/);
  await assert.rejects(startSimulator(connection, { subjects: "hlr.592" }), /UsageError: .*may not serve hlr.592/);
});

test("a two-phase simulator accepts at once, and completes on the same reply subject", async () => {
  await using nats = await startNats();
  await using connection = await connect({ servers: nats.url });
  await startSimulator(connection, { twoPhase: true, latency: [5, 5] });
  const replies = connection.subscribe("reply", { max: 2 });
  connection.publish("hlr.591", '{"msisdn":"1","action":"resume"}', { reply: "reply" });
  const heard = await Array.fromAsync(replies, (reply) => [reply.headers?.get("Lf-Accepted"), reply.string()]);
  assert.deepEqual(heard, [["11", ""], [undefined, '{"ok":true}']]);
});
