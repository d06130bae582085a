import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, TerminalError } from "../../mod.ts";
import { Bed, DAY, range } from "../support/bed.ts";

const desk = defineActor({
  type: "desk",
  outcomes: true,
  state: () => [] as unknown[],
  commands: {
    note: (ctx, item: unknown) => ctx.state.push(item),
    refuse() {
      throw new TerminalError("not today");
    },
    wait: (ctx) => ctx.request("device"),
    set: (ctx, name: string) => ctx.schedule(name, { after: "1 hour", command: "note", input: name.padEnd(50) }),
    unset: (ctx, name: string) => ctx.cancel(name),
  },
});

const CANCELLED = { code: "rejected", message: "cancelled by an operator" } as const;
const partitionOf = (t: Bed) => t.running!.node.partitions.get(0)!;

test("the journal grows in step with an actor's timers and delayed commands", async () => {
  const written = async (count: number) => {
    await using t = await Bed.start({ actors: [desk] });
    const records = t.hear("lf.journal.0");
    for (const number of range(count)) {
      await t.client.send(desk, "k", "set", `t${number}`);
      await t.client.send(desk, "k", "note", "x".repeat(50), { after: "1 hour" });
    }
    const length = records.reduce((sum, { data }) => sum + data.length, 0);
    // Those that are due together keep the order in which they were last set, whatever that of their rows.
    await t.client.send(desk, "k", "set", "t0");
    await t.restart();
    await t.advance("1 hour");
    const names = (await t.client.state(desk, "k") as string[]).filter((name) => name.startsWith("t"));
    assert.deepEqual(names.map((name) => name.trim()), [...range(count - 1, 1), 0].map((number) => `t${number}`));
    return length;
  };
  const [few, many] = [await written(40), await written(160)];
  assert.ok(many < 4.5 * few, `four times as many took ${many / few} times as much`);
});

test("an actor whose timers are over a lowered limit can still cancel them", async () => {
  await using t = await Bed.start({ actors: [desk] });
  for (const number of range(10)) await t.client.call(desk, "k", "set", `t${number}`);
  await t.restart({ limits: { stateBytes: 200 } });
  await t.client.call(desk, "k", "unset", "t0");
  await assert.rejects(t.client.call(desk, "k", "set", "more"), { code: "too_large" });
});

test("a call that repeats the id of a delayed command gets its error, and the outcome has that id", async () => {
  await using t = await Bed.start({ actors: [desk] });
  await t.client.send(desk, "k", "refuse", undefined, { id: "mine", after: "1 hour" });
  await t.advance("2 hours");
  await assert.rejects(t.client.call(desk, "k", "refuse", undefined, { id: "mine" }), { message: "not today" });
  assert.deepEqual(t.stored("out").map(({ id, status }) => [id, status]), [["mine", "failed"]]);
});

test("a call that repeats the id early waits for the result, through a restart, and holds up nothing", async () => {
  await using t = await Bed.start({ actors: [desk] });
  const later = { id: "mine", after: "10s" } as const;
  await t.client.send(desk, "k", "note", "later", later);
  const replies = t.hear("answers");
  t.world.broker.publish("lf.call.desk.k.note", '"again"', { "Lf-Id": "mine" }, "answers");
  await t.client.send(desk, "k", "note", "later", later);
  await t.client.send(desk, "k", "note", "first");
  await t.restart();
  await t.advance("5s");
  assert.deepEqual([await t.client.state(desk, "k"), replies.length], [["first"], 0]);
  assert.equal(await t.client.call(desk, "k", "note", "again", { id: "mine" }), 2);
  assert.deepEqual(replies.map(({ data }) => new TextDecoder().decode(data)), ["2"]);
  assert.deepEqual(await t.client.state(desk, "k"), ["first", "later"]);
});

test("delayed commands are cancelled by either id or all at once, and each ends once", async () => {
  await using t = await Bed.start({ actors: [desk] });
  t.device("device").delay("3s");
  const cancel = (id?: string) =>
    partitionOf(t).timers.cancelDelayed("desk", "k", id, CANCELLED).map(({ body }) => body);
  await t.client.send(desk, "k", "note", 1, { id: "one", after: DAY });
  await t.client.send(desk, "k", "note", 2, { after: DAY });
  await t.client.send(desk, "k", "note", 3, { after: DAY });
  await t.client.send(desk, "k", "wait", undefined, { after: 10 });
  await t.client.send(desk, "k", "note", 4, { after: 20 });
  await t.advance("1s");
  const positions = [...partitionOf(t).journal.table<number>("delayed desk").committed.keys()];
  assert.deepEqual([cancel("nobody"), cancel("one"), cancel(`0-${positions[2]}`)], [[], ["1"], ["3"]]);
  assert.deepEqual(cancel(), ["2", "4"]);
  await assert.rejects(t.client.call(desk, "k", "note", 1, { id: "one" }), CANCELLED);
  await t.restart();
  await t.advance("2 days");
  assert.deepEqual(await t.client.state(desk, "k"), []);
  const outcomes = new Set(t.stored("out").map(({ id, status }) => `${id} ${status}`));
  assert.deepEqual([...outcomes].map((each) => each.split(" ")[1]), ["failed", "failed", "failed", "failed", "done"]);
});

test("rows of format 1 fire once each, with the commands that its nodes left in the inbox", async () => {
  await using t = await Bed.start({ actors: [desk] });
  const now = t.now();
  const { journal } = partitionOf(t);
  journal.table("timers desk").set(
    "k",
    JSON.stringify([
      ["fired", now, 11, "note", '"fired"'],
      [12, now, 12, "note", '"fired delay"', { options: {} }],
      [13, now + 3_600_000, 13, "note", '"delay"', { options: { priority: "high" } }],
      ["daily", now + DAY, 14, "note", '"tick"', { cron: "0 0 * * *" }],
    ]),
  );
  journal.commitSoon();
  await t.advance(0);
  t.crash();
  const commands = [
    [1, "desk", "k", "note", '"fired delay"', { timer: [12, 12] }],
    [2, "desk", "k", "note", '"fired"', { timer: ["fired", 11] }],
    [3, "desk", "k", "note", '"replaced"', { timer: ["daily", 9] }],
  ];
  await t.publish("lf.in.0.node.v1", JSON.stringify({ v: 1, producer: "node-old", commands }));
  for (const wait of ["1 minute", "1 day", "1 day"] as const) {
    await t.restart();
    await t.advance(wait);
  }
  assert.deepEqual(await t.client.state(desk, "k"), ["fired delay", "fired", "delay", "tick", "tick"]);
  assert.equal(partitionOf(t).journal.table("timers desk").committed.size, 0);
});
