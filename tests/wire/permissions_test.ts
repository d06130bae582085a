import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { connect as connectPlainly, type NatsConnection } from "nats";
import { connect, start, subscriber } from "../../mod.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";
import { note } from "./outsider.ts";

const ROLES = ["node", "switch", "publisher"];
const PRIVATE = [
  "lf.journal.0",
  "lf.in.0.node.v1",
  "lf.ops.pause",
  "lf.dead.x",
  "lf.leases",
  "$KV.lf.leases",
  "lf.ops.owner.cancel.note.0",
  "lf.history.note.0.1",
  "lf.report.operators.actions",
  "lf.door",
];
const timeout = 60_000;

/** A server with the documented roles, a node, and a plain connection in each role. */
async function startRoles(file = "../../docs/permissions.conf") {
  await using parts = new AsyncDisposableStack();
  const passwords = ROLES.map((role) => `LINEFINDER_${role.toUpperCase()}_PASSWORD: "${role} secret"\n`).join("");
  const roles = readFileSync(new URL(file, import.meta.url), "utf8");
  const { url } = parts.use(await startNats({ config: `jetstream {}\n${passwords}${roles}` }));
  const as = (user: string) => ({ url, user, password: `${user} secret` });
  parts.use(await start({ nats: as("node"), actors: [note], partitions: 1, log() {} }));
  const [operator, device, publisher] = await Promise.all(ROLES.map(async (user) => {
    const connection = await connectPlainly({ servers: url, user, pass: `${user} secret` });
    return parts.adopt(connection, () => connection.close());
  }));
  return Object.assign(parts.move(), { as, operator: operator!, device: device!, publisher: publisher! });
}

/** The subjects that the server has refused to a connection. */
function refusalsTo(connection: NatsConnection) {
  const subjects: string[] = [];
  (async () => {
    for await (const { permissionContext } of connection.status()) {
      if (permissionContext) subjects.push(permissionContext.subject);
    }
  })();
  return subjects;
}

async function doTheirWork(lf: Awaited<ReturnType<typeof startRoles>>) {
  lf.device.subscribe("hlr.591", { callback: (_, request) => void request.respond() });
  await lf.device.flush();
  const outcomes = lf.publisher.subscribe("lf.out.>", { callback() {} });
  const ask = async (subject: string, body = "") => (await lf.publisher.request(subject, body, { timeout })).json();
  assert.deepEqual(await ask("lf.cmd.note.a.add", "1"), { stream: "lf_inbox", seq: 1 });
  assert.deepEqual(await ask("lf.call.subscriber.1.resume", '{"homeCity":591}'), { status: "active" });
  assert.deepEqual(await ask("lf.get.note.a"), { lines: [1] });
  await until("an outcome", () => outcomes.getReceived() === 1);

  await using client = await connect({ nats: lf.as("publisher") });
  await client.send(note, "a", "add", 2);
  assert.deepEqual(await client.call(subscriber, "1", "suspend", { homeCity: 591 }), { status: "suspended" });
  assert.deepEqual(await client.state(note, "a"), { lines: [1, 2] });
}

test("a publisher and a switch can do their work, and a publisher can ask but not repair", async () => {
  await using lf = await startRoles();
  await doTheirWork(lf);
  await using client = await connect({ nats: lf.as("publisher"), log() {} });
  await client.send(note, "a", "add", 3, { id: "third" });
  assert.equal(await client.result(note, "a", "third"), 3);
  assert.equal(await client.has(note, "a"), true);
  assert.equal(await client.count(note), 1);
  assert.deepEqual((await client.list(note).next()).value, { key: "a", state: { lines: [1, 2, 3] } });
  assert.deepEqual((await client.watch(note, "a").next()).value, { lines: [1, 2, 3] });
  assert.equal((await client.history(subscriber, "1").next()).value!.command, "suspend");

  await client.send(note, "a", "add", 4, { id: "later", after: "1 day" });
  await assert.rejects(client.cancel(note, "a", "later"), { code: "rejected", message: /publish to lf\.ops\.owner/ });
  const body = JSON.stringify({ v: 1, token: "t", key: "a" });
  assert.equal((await lf.publisher.request("lf.ask.cancel.note.0", body, { timeout })).json().code, "unknown_command");
  await using operator = await connect({ nats: lf.as("node") });
  assert.equal(await operator.cancel(note, "a", "later"), true);
});

test("the first release's permissions allow what they did, and what they do not allow names the fix", async () => {
  await using lf = await startRoles("../fixtures/permissions_v1.conf");
  await doTheirWork(lf);
  await using client = await connect({ nats: lf.as("publisher"), log() {} });
  await client.signal(note, "a", "paid");
  const refusal = { code: "rejected", message: /publish to lf\.ask\..*docs\/permissions\.conf/ };
  const asks = [
    client.has(note, "a"),
    client.list(note).next(),
    client.watch(note, "a").next(),
    client.result(note, "a", "x"),
  ];
  await Promise.all(asks.map((ask) => assert.rejects(ask, refusal)));
});

test("a node that logs in to an account without JetStream is refused by name", async () => {
  await using lf = await startRoles();
  await assert.rejects(start({ nats: lf.as("publisher"), log() {} }), /JetStream not enabled for account/);
});

test("neither role can write the journal, speak as a node or an operator, or read what is not its own", async () => {
  await using lf = await startRoles();
  const shared = [...PRIVATE, "hlr.591", "$JS.API.STREAM.PURGE.lf_inbox", "$JS.API.STREAM.MSG.GET.lf_journal"];
  const cases = [[lf.publisher, "lf.cb.0.1", "hlr.591"], [lf.device, "lf.cmd.note.a.add", "_INBOX.>"]] as const;
  for (const [connection, unwritable, unreadable] of cases) {
    const refused = refusalsTo(connection);
    const [writes, reads] = [[...shared, unwritable], ["lf.journal.*", "lf.cmd.>", unreadable]];
    for (const subject of writes) connection.publish(subject, "{}");
    for (const subject of reads) connection.subscribe(subject, { callback() {} });
    await connection.flush();
    await new Promise((resolve) => setTimeout(resolve));
    assert.deepEqual(refused, [...writes, ...reads]);
  }
});

test("a publisher's reply subject cannot carry a result or an acknowledgement to the nodes or a switch", async () => {
  await using lf = await startRoles();
  const targets = ["hlr.591", "lf.ops.pause", "lf.dead.x", "$KV.lf.other"];
  const listeners = targets.map((subject) => lf.operator.subscribe(subject, { callback() {} }));
  await lf.operator.flush();
  for (const reply of targets) {
    for (const verb of ["cmd", "call"]) lf.publisher.publish(`lf.${verb}.note.a.add`, "", { reply });
  }
  const last = await lf.publisher.request("lf.call.note.a.add", "", { timeout });
  assert.equal(last.json(), 2 * targets.length + 1);
  await lf.operator.flush();
  assert.deepEqual(listeners.map((listener) => listener.getReceived()), [0, 0, 0, 0]);
});
