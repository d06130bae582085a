import assert from "node:assert/strict";
import { test } from "node:test";
import { jetstreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { MemoryBroker } from "../../adapters/memory/memory_broker.ts";
import { MemoryServer } from "../../adapters/memory/memory_server.ts";
import { openBroker } from "../../adapters/nats/open_broker.ts";
import { systemClock } from "../../runtime/base/clock.ts";
import { BrokerError } from "../../runtime/base/errors.ts";
import { toText } from "../../runtime/base/text.ts";
import type { Broker, Message, Stored } from "../../runtime/wire/broker.ts";
import { partitionOf, toToken } from "../../runtime/wire/keys.ts";
import { readStored } from "../../runtime/wire/read_stored.ts";
import { startNats } from "../support/nats.ts";
import { until } from "../support/until.ts";

const PARTITIONS = 4;

/** A new namespace, and the faults that the contract speaks of. */
interface Rig extends AsyncDisposable {
  broker: Broker;
  limitInbox(bytes: number): unknown;
  publishStatus(subject: string, code: number, description: string): unknown;
  cut(): unknown;
  mend(): unknown;
}

const rigs: Record<string, () => Rig | Promise<Rig>> = {
  memory() {
    const server = new MemoryServer(systemClock, PARTITIONS);
    const broker = new MemoryBroker(server);
    return {
      broker,
      limitInbox: (bytes) => server.streams.in.maxBytes = bytes,
      publishStatus: (subject, code, description) =>
        server.publish({ subject, data: new Uint8Array(), headers: {}, status: { code, description } }),
      cut: () => broker.disconnect(),
      mend: () => broker.reconnect(),
      [Symbol.asyncDispose]: () => Promise.resolve(broker.disconnect()),
    };
  },
  async NATS() {
    const server = await startNats();
    const broker = await openBroker({ nats: server.url, log() {}, storage: { partitions: PARTITIONS } });
    const { streams } = await jetstreamManager(broker.connection);
    return {
      broker,
      limitInbox: (max_bytes) => streams.update("lf_inbox", { max_bytes }),
      publishStatus(subject, code, description) {
        const head = `NATS/1.0 ${code} ${description}`.trim() + "\r\n\r\n";
        (broker.connection as NatsConnection & { protocol: { sendCommand(text: string): void } }).protocol
          .sendCommand(`HPUB ${subject} ${head.length} ${head.length}\r\n${head}\r\n`);
      },
      cut: server.kill,
      mend: server.restart,
      [Symbol.asyncDispose]: () => broker.close().finally(server.stop),
    };
  },
};

function contract(behaviour: string, body: (broker: Broker, rig: Rig) => Promise<void>) {
  for (const [name, make] of Object.entries(rigs)) {
    test(`${name}: ${behaviour}`, async () => {
      await using rig = await make();
      await body(rig.broker, rig);
    });
  }
}

const textsOf = (messages: readonly Message[]) => messages.map(({ data }) => toText(data));
const all = (broker: Broker, filter: string, from?: number) => Array.fromAsync(readStored(broker, filter, from));

contract("an append is fenced by its own subject's last sequence, and one of two rivals wins", async (broker) => {
  assert.equal(await broker.last("lf.journal.0"), undefined);
  assert.equal(await broker.append("lf.journal.0", "first", 0), 1);
  assert.equal(await broker.append("lf.journal.1", "other", 0), 2);
  for (const stale of [0, 2]) await assert.rejects(broker.append("lf.journal.0", "x", stale), { kind: "conflict" });
  const race = await Promise.allSettled(["a", "b"].map((text) => broker.append("lf.journal.0", text, 1)));
  assert.deepEqual(race.map(({ status }) => status), ["fulfilled", "rejected"]);
  assert.deepEqual(textsOf(await all(broker, "lf.journal.0")), ["first", "a"]);
});

contract("last and read agree on a message's bytes, sequence and time in microseconds", async (broker) => {
  const bytes = Uint8Array.from({ length: 1_000_000 }, (_, index) => index);
  const before = Date.now();
  await broker.append("lf.out.a.done", bytes);
  const facts = ({ subject, sequence, storedAt }: Stored) => ({ subject, sequence, storedAt });
  const [[read], last] = [await all(broker, "lf.out.>"), (await broker.last("lf.out.*.done"))!];
  assert.deepEqual(facts(last), facts(read));
  assert.ok([read, last].every(({ data }) => data.length === bytes.length && data.every((b, at) => b === bytes[at])));
  assert.ok(Number.isInteger(read.storedAt) && Math.abs(read.storedAt / 1000 - before) < 600_000);
});

contract("what is too large, or has no stream, is not stored", async (broker) => {
  await assert.rejects(broker.append("lf.journal.0", new Uint8Array(2 ** 20 + 1)), { name: "BrokerError" });
  await assert.rejects(broker.append("lf.nothing.0", "x"), { kind: "unreachable" });
  assert.equal(await broker.last("lf.journal.0"), undefined);
});

contract("a reader gets old messages, word of silence and new messages, and ends when aborted", async (broker) => {
  for (const text of ["0", "1", "2"]) await broker.append(`lf.cb.${text === "1" ? 1 : 0}.x`, text);
  const stop = new AbortController();
  const reader = broker.read("lf.cb.0.>", 2, stop.signal)[Symbol.asyncIterator]();
  const next = async (): Promise<string[]> => textsOf((await reader.next()).value);
  const news = () => until("a message", async () => (await next()).join());
  assert.equal(await news(), "2");
  assert.deepEqual(await next(), []);
  await broker.append("lf.cb.0.y", "3");
  assert.equal(await news(), "3");
  const waiting = reader.next();
  stop.abort();
  assert.equal((await waiting).done, true);
});

contract("thousands of appends that are not awaited are stored and read in order", async (broker) => {
  const texts = Array.from({ length: 2_500 }, (_, index) => String(index));
  await Promise.all(texts.map((text) => broker.append("lf.report.p", text)));
  assert.deepEqual(textsOf(await all(broker, "lf.report.p")), texts);
});

contract("trim deletes what matches up to and including a sequence, and sequences go on", async (broker) => {
  for (const partition of [0, 1, 0, 0]) await broker.append(`lf.journal.${partition}`, "x");
  const left = async () => (await all(broker, "lf.journal.*")).map(({ sequence }) => sequence);
  await broker.trim("lf.journal.0", 0);
  assert.deepEqual(await left(), [1, 2, 3, 4]);
  await broker.trim("lf.journal.0", 1);
  assert.deepEqual(await left(), [2, 3, 4]);
  await broker.trim("lf.journal.0", 4);
  assert.deepEqual(await left(), [2]);
  assert.equal(await broker.append("lf.journal.0", "x", 0), 5);
});

contract("the inbox puts a plain command in its partition, and leaves a malformed one where it is", async (broker) => {
  const keys = ["999591000001", "a.b", "用户", "x", "y", "z"];
  for (const key of keys) broker.publish(`lf.cmd.subscriber.${toToken(key)}.go`, key, { "Lf-Id": "A b" });
  await broker.append("lf.cmd.too.few", "stray");
  const stored = await all(broker, "lf.in.>");
  assert.deepEqual(
    stored.map(({ subject, headers }) => [subject, headers?.["lf-id"]]),
    keys.map((key) => [`lf.in.${partitionOf("subscriber", key, PARTITIONS)}.subscriber.${toToken(key)}.go`, "A b"]),
  );
  assert.deepEqual(textsOf(await all(broker, "lf.cmd.>")), ["stray"]);
});

contract("a publish reaches subscribers and its stream, which acknowledges it and keeps no reply", async (broker) => {
  const [heard, answers]: Message[][] = [[], []];
  const reply = broker.replySubject();
  assert.ok(broker.subjects.isOutside(reply) && reply !== broker.replySubject());
  const stop = broker.subscribe("lf.cb.*.a", (message) => heard.push(message));
  broker.subscribe(reply, (message) => answers.push(message));
  broker.publish("lf.cb.0.a", "é", { "Nats-Service-Error": "no" }, reply);
  broker.publish("lf.cb.0.a.b", "longer");
  await until("the acknowledgement", () => answers.length > 0 && heard.length > 0);
  stop();
  broker.publish("lf.cb.0.a", "unheard");
  await broker.append("lf.cb.1.end", "");
  const stored = await all(broker, "lf.cb.0.>");
  assert.deepEqual([textsOf(stored), stored[0].reply], [["é", "longer", "unheard"], undefined]);
  assert.deepEqual([textsOf(heard), heard[0].reply, heard[0].headers?.["nats-service-error"]], [["é"], reply, "no"]);
  assert.equal(JSON.parse(textsOf(answers)[0]).seq, 1);
});

contract("a request that nobody hears brings no message", async (broker) => {
  const heard: Message[] = [];
  const reply = broker.replySubject();
  broker.subscribe(reply, (message) => heard.push(message));
  broker.publish("nobody.home", "", undefined, reply);
  broker.publish("nobody.home", "", undefined, "lf.cb.0.x");
  broker.publish(reply, "end");
  await until("the end", () => heard.length > 0);
  assert.deepEqual([textsOf(heard), await broker.last("lf.cb.>")], [["end"], undefined]);
});

contract("only the asker is told that nobody hears a request, also where the reply would be stored", async (broker) => {
  const [heard, unheard]: [Message[], string[]] = [[], []];
  broker.subscribe("lf.cb.0.>", (message) => heard.push(message), (reply) => unheard.push(reply));
  broker.subscribe("somebody.home", () => {});
  broker.publish("somebody.home", "", undefined, "lf.cb.0.a");
  broker.publish("nobody.home", "", undefined, "lf.cb.0.b");
  await until("the server's word", () => unheard.length > 0);
  assert.deepEqual([unheard, heard, await broker.count("lf.cb.>")], [["lf.cb.0.b"], [], 0]);
});

contract("a status line is heard with its message, and the stream drops it", async (broker, { publishStatus }) => {
  const heard: Message[] = [];
  broker.subscribe("lf.cb.>", (message) => heard.push(message), () => assert.fail("a device answered"));
  await broker.append("lf.cb.0.x", "plain");
  const lines = [{ code: 404, description: "Not Found" }, { code: 503, description: "" }];
  for (const { code, description } of lines) publishStatus("lf.cb.0.x", code, description);
  await until("all three", async () => heard.length === 3 && await broker.count("lf.cb.0.x") === 3);
  assert.deepEqual(heard.map(({ status }) => status), [undefined, ...lines]);
  for (const stored of [...await all(broker, "lf.cb.>"), (await broker.last("lf.cb.>"))!]) {
    assert.equal(stored.status, undefined);
  }
});

contract("count is of the messages that match and are still there", async (broker) => {
  for (const partition of [0, 1, 0, 0]) await broker.append(`lf.journal.${partition}`, "x");
  await broker.trim("lf.journal.0", 1);
  const filters = ["lf.journal.0", "lf.journal.2", "lf.journal.*"];
  assert.deepEqual(await Promise.all(filters.map((filter) => broker.count(filter))), [2, 0, 3]);
});

contract(
  "reading what is stored goes on after its reader is lost, and ends where it would have",
  async (broker, rig) => {
    for (const id of "abc") await broker.append(`lf.dead.${id}`, id);
    const { read } = broker;
    broker.read = async function* (...given) {
      for await (const [first] of read.apply(rig.broker, given)) {
        if (first === undefined) continue;
        yield [first];
        throw new BrokerError("unreachable", "the consumer has ended");
      }
    };
    const texts = [];
    for await (const { data } of readStored(broker, "lf.dead.*")) {
      await broker.append(`lf.dead.${texts.push(toText(data))}`, "later");
    }
    assert.deepEqual(texts, ["a", "b", "c"]);
  },
);

contract("a dead letter replaces the one on its subject", async (broker) => {
  for (const [id, text] of [["a", "old"], ["b", "other"], ["a", "new"]]) await broker.append(`lf.dead.${id}`, text);
  assert.deepEqual(textsOf(await all(broker, "lf.dead.*")), ["other", "new"]);
});

contract("a document is saved only at its revision", async (broker) => {
  assert.equal(await broker.load("leases"), undefined);
  assert.deepEqual([await broker.save("leases", "a", 0), await broker.save("leases", "b", 0)], [true, false]);
  const { revision } = (await broker.load("leases"))!;
  await broker.save("other", "x", 0);
  assert.deepEqual([await broker.save("leases", "c", revision), await broker.save("leases", "d", revision)], [
    true,
    false,
  ]);
  assert.equal((await broker.load("leases"))!.text, "c");
});

contract("a full inbox refuses, and takes more once it is trimmed", async (broker, { limitInbox }) => {
  await limitInbox(15_000);
  const append = () => broker.append("lf.in.0.v1", "x".repeat(10_000));
  await append();
  await assert.rejects(append(), { kind: "full" });
  await broker.trim("lf.in.0.>", 1);
  assert.equal(await append(), 2);
});

contract("a lost connection fails readers and writers, and comes back with its subscriptions", async (broker, rig) => {
  const heard: Message[] = [];
  broker.subscribe("news", (message) => heard.push(message));
  await broker.append("lf.journal.0", "kept");
  const reader = broker.read("lf.journal.0", 1, new AbortController().signal)[Symbol.asyncIterator]();
  await reader.next();
  const ended = assert.rejects(until("the reader's end", async () => (await reader.next()).done), {
    kind: "unreachable",
  });
  await rig.cut();
  await ended;
  await assert.rejects(broker.append("lf.journal.1", "lost"), { kind: "unreachable" });
  assert.equal(broker.reconnects, 0);
  await rig.mend();
  await until("the reconnection", () => broker.reconnects > 0);
  broker.publish("news", "again");
  await until("the news", () => heard.length > 0);
  const last = await until("the stream", () => broker.last("lf.journal.0").catch(() => undefined));
  assert.equal(toText(last.data), "kept");
});
