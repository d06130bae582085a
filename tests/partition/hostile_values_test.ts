import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { dropDead } from "../../runtime/client/dead_letters.ts";
import { linkOf } from "../../runtime/journal/message.ts";
import { Bed, list, range } from "../support/bed.ts";

/** A type whose one command does whatever it is given. */
function doing(handler) {
  return defineActor({
    type: "odd",
    outcomes: true,
    retry: { attempts: 1 },
    state: () => ({}),
    commands: { run: handler },
  });
}

test("a batch whose options cannot be shown as text becomes a dead letter", async () => {
  const deep = JSON.parse("[".repeat(2_000) + "]".repeat(2_000));
  const options = [{ id: { toString: 1 } }, { priority: { toString: 1, valueOf: 1 } }, { at: [{ toString: 1 }] }, {
    id: deep,
  }];
  await using t = await Bed.start({ actors: [list] });
  const commands = options.map((own, serial) => [serial, "list", "k", "add", "1", own]);
  await t.publish("lf.in.0.v1", JSON.stringify({ v: 1, producer: "p", commands }));
  assert.equal(await t.client.call(list, "k", "add", 0), 1);
  assert.deepEqual(await t.codes(), options.map(() => "bad_header"));
});

test("an error that quotes field names of 250 kB is shortened, and later dead letters are stored", async () => {
  const name = '"'.repeat(250_000);
  const odd = doing(() => ({ [name]: { [name]: { [name]: NaN } } }));
  await using t = await Bed.start({ actors: [odd] });
  await t.client.send(odd, "a", "run");
  await t.client.send(odd, "b", "run");
  await t.advance("2s");
  const letters = await t.deadLetters();
  assert.deepEqual(letters.map(({ key, error }) => [key, error.message.length < 1_000]), [["a", true], ["b", true]]);
  assert.equal(t.stored("out").length, 2);
});

test("a value that is small in memory and vast as JSON is refused without being written out", async () => {
  const vast = range(100).reduce((inner) => [inner, inner], [] as unknown[]);
  class Disguised {
    toJSON = () => vast;
  }
  for (const handler of [() => vast, () => new Disguised(), (ctx) => void (ctx.state = vast)]) {
    const odd = doing(handler);
    await using t = await Bed.start({ actors: [odd] });
    await assert.rejects(t.client.call(odd, "k", "run"), { code: "too_large" });
  }
});

test("a state cannot change its form by a hidden toJSON", async () => {
  const odd = doing((ctx) => void (ctx.state.items = Object.assign([1], { toJSON: () => "other" })));
  await using t = await Bed.start({ actors: [odd] });
  await assert.rejects(t.client.call(odd, "k", "run"), { code: "rejected", message: /state\.items holds a toJSON/ });
});

test("10,000 sends of 55 kB fail their command as too large, and none is sent", async () => {
  const input = "x".repeat(55_000);
  const odd = doing((ctx) => range(10_000).forEach(() => ctx.send(list, "k", "add", input)));
  await using t = await Bed.start({ actors: [odd, list] });
  await assert.rejects(t.client.call(odd, "k", "run"), { code: "too_large", message: /^ctx\.send: one turn/ });
  assert.equal(await t.client.call(list, "k", "add", 1), 1);
});

test("a state that is over a lowered limit can be read and can shrink, but cannot grow", async () => {
  const text = defineActor({
    type: "text",
    state: () => "",
    commands: {
      resize: (ctx, length: number) => (ctx.state = "用".repeat(length)).length,
      read: (ctx) => ctx.state.length,
    },
  });
  await using t = await Bed.start({ actors: [text] });
  await t.client.call(text, "k", "resize", 1_000);
  await t.restart({ limits: { stateBytes: 1_000 } });
  assert.equal(await t.client.call(text, "k", "read"), 1_000);
  assert.equal(await t.client.call(text, "k", "resize", 900), 900);
  await assert.rejects(t.client.call(text, "k", "resize", 901), { code: "too_large" });
});

test("a command for later that could not be sent when it is due is refused when it comes", async () => {
  await using t = await Bed.start({ actors: [list] });
  const later = (serial, name, body) => [serial, "list", "k", name, body, { at: t.now() + 1_000 }];
  for (const entry of [later(1, "add", '"'.repeat(500_000)), later(2, "a".repeat(1_000_000), "")]) {
    await t.publish("lf.in.0.v1", JSON.stringify({ v: 1, producer: "p", commands: [entry] }));
  }
  assert.deepEqual(await t.codes(), ["too_large", "unknown_command"]);
});

test("a schema that gives no verdict refuses its command", async () => {
  const broken = { "~standard": { version: 1, vendor: "test", validate: () => undefined } } as never;
  const odd = defineActor({ type: "odd", state: () => 0, inputs: { run: broken }, commands: { run: () => {} } });
  await using t = await Bed.start({ actors: [odd] });
  await assert.rejects(t.client.call("odd", "k", "run"), { code: "bad_input" });
});

test("a line that a handler logs is short, and can be written as JSON", async () => {
  const odd = doing((ctx) => ctx.log("x".repeat(1e6), { big: 1n, long: "y".repeat(1e6), nested: { a: 1 } }));
  await using t = await Bed.start({ actors: [odd] });
  await t.client.call(odd, "k", "run");
  const line = t.logs.at(-1)!;
  assert.ok(JSON.stringify(line).length < 20_000);
  assert.deepEqual([line.fields!.big, line.fields!.nested], ["1", '{"a":1}']);
});

test("an outcome that its stream finds too large is not tried again, and the ones after it are stored", async () => {
  const odd = doing((_, length) => "x".repeat(length));
  await using t = await Bed.start({ actors: [odd] });
  const { broker } = t.running!;
  const append = broker.append.bind(broker);
  // As under a max_msg_size of 1,000 bytes on that stream.
  broker.append = (subject, data, expected) =>
    append(subject, subject.startsWith("lf.out.") && data.length > 1_000 ? "x".repeat(2e6) : data, expected);
  await t.client.send(odd, "a", "run", 5_000);
  await t.client.send(odd, "b", "run", 5);
  await t.advance("1s");
  assert.deepEqual(t.stored("out").map(({ key }) => key), ["b"]);
  assert.equal(t.logs.filter(({ message }) => /too large for its stream/.test(message)).length, 1);
});

test("a dead letter that a small limit on messages has cut into pieces is dropped with its pieces", async () => {
  const odd = doing(() => {
    throw new Error("no");
  });
  await using t = await Bed.start({ actors: [odd] });
  const { broker } = t.running!;
  const append = broker.append.bind(broker);
  // As under a max_msg_size of 20,000 bytes on that stream.
  broker.append = (subject, data, expected) =>
    append(subject, subject.startsWith("lf.dead.") && data.length > 20_000 ? "x".repeat(2e6) : data, expected);
  await t.client.send(odd, "k", "run", "x".repeat(50_000));
  await t.advance("1s");
  assert.ok(t.server.streams.dead.messages.length > 2);
  assert.deepEqual((await t.deadLetters()).map(({ body }) => body.length), [50_002]);
  assert.equal(await t.pacer.drive(dropDead(t.world, {})), 1);
  assert.equal(t.server.streams.dead.messages.length, 0);
});

test("a plain NATS caller gets an error whose headers a stream would take", async () => {
  const odd = doing(() => ({ ["\ud800".repeat(100_000)]: NaN }));
  await using t = await Bed.start({ actors: [odd] });
  const answers = t.hear("answer");
  t.world.broker.publish("lf.call.odd.k.run", "", { "Padding": "x".repeat(70_000) }, "answer");
  await t.advance("1s");
  const line = answers[0].headers!["nats-service-error"];
  assert.ok(line.isWellFormed() && line.length < 1_000 && /holds NaN/.test(line));
});

test("an outcome that the first release could not store for its error's length is shortened and stored", async () => {
  await using t = await Bed.start({ actors: [list] });
  const outcome = { key: "k", status: "failed", error: { code: "rejected", message: "x".repeat(2e6) } };
  t.running!.node.partitions.get(0)!.outbox.parcel.add("outcomes", ["lf.out.list.failed", JSON.stringify(outcome)]);
  await t.crashWhen("lf.journal.0", (message) => linkOf(message).piece === linkOf(message).pieces);
  await t.restart();
  await t.advance("1s");
  assert.deepEqual(t.stored("out").map(({ key, error }) => [key, error.message.length < 10_000]), [["k", true]]);
});

test("a getter is read once, so what is checked is what is stored", async () => {
  const values = [1, NaN];
  const odd = doing(() => Object.defineProperty({}, "a", { get: () => values.shift(), enumerable: true }));
  await using t = await Bed.start({ actors: [odd] });
  assert.deepEqual(await t.client.call(odd, "k", "run"), { a: 1 });
});
