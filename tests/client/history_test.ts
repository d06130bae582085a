import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, subscriber, TerminalError } from "../../mod.ts";
import { OPERATIONS } from "../../runtime/operations/operations.ts";
import { Bed, DAY, list, range } from "../support/bed.ts";

const diary = defineActor({
  type: "diary",
  history: "10 days",
  state: () => 0,
  commands: {
    note: (ctx) => ctx.id,
    refuse() {
      throw new TerminalError("no");
    },
  },
});

const idsOf = (t: Bed, key: string) => Array.fromAsync(t.client.history(diary, key), ({ id }) => id);
/** Keys so long that a few thousand endings fill a batch. */
const fillBatch = (t: Bed, mark = "") =>
  Promise.all(range(1_200).map((n) => t.client.send(diary, `${mark}${n}`.padEnd(500, "."), "note")));

test("history gives a key's endings newest first, with their times, ids and codes", async () => {
  await using t = await Bed.start({ actors: [diary] }, 2);
  const [key, start] = ['a"\n\\é', t.now()];
  const id = await t.client.call(diary, key, "note");
  await t.client.call(diary, "note", "note");
  await t.advance("1 hour");
  await assert.rejects(t.client.call(diary, key, "refuse", undefined, { id: "mine", issuedAt: start - 5 }));
  await assert.rejects(t.client.call(diary, key, "refuse", undefined, { id: "mine" }));
  await t.restart();
  const later = start + 3_600_000;
  assert.deepEqual(await Array.fromAsync(t.client.history(diary, key)), [
    {
      command: "refuse",
      status: "failed",
      code: "rejected",
      id: "mine",
      at: later,
      storedAt: later,
      issuedAt: start - 5,
    },
    { command: "note", status: "done", id, at: start, storedAt: start, issuedAt: start },
  ]);
  assert.equal((await idsOf(t, "note")).length, 1);
  assert.deepEqual(await idsOf(t, "never"), []);
});

test("the subscriber keeps a history, and a type that does not says how to get one", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.device("hlr.591");
  await t.client.call(subscriber, "1", "resume", { homeCity: 591 });
  await assert.rejects(t.client.call(subscriber, "1", "suspend", { homeCity: 591 }, { issuedAt: 0 }));
  const statuses = () => Array.fromAsync(t.client.history(subscriber, "1"), ({ status }) => status);
  await t.advance(34 * DAY);
  assert.deepEqual(await statuses(), ["superseded", "done"]);
  await t.advance(2 * DAY);
  assert.deepEqual(await statuses(), []);
  await assert.rejects(t.client.history(list, "k").next(), /keeps no history: give its definition a setting/);
  assert.throws(
    () => defineActor({ type: "x", history: "long", state: () => 0, commands: { a() {} } }),
    /history of x/,
  );
});

test("history is stored in few compressed batches, and pages run through them and the journal alike", async () => {
  await using t = await Bed.start({ actors: [diary] });
  const sent: string[] = [];
  for (const round of range(4)) {
    sent.unshift(...(await Promise.all(range(3).map(() => t.client.call(diary, "k", "note")))).reverse());
    if (round < 3) await fillBatch(t);
  }
  await t.advance("5s");
  await t.restart();
  const { messages, bytes } = t.server.streams.history;
  assert.equal(messages.length, 3);
  assert.ok(bytes < 3_600 * 20, `${bytes} bytes`);
  assert.deepEqual(await idsOf(t, "k"), sent);
  const paged: string[] = [];
  let after: string | undefined;
  do {
    const page = await t.pacer.drive(OPERATIONS.history(t.world, { type: "diary", key: "k", limit: 2, after }));
    paged.push(...page.entries.map(({ id }) => id));
    after = page.next ?? undefined;
  } while (after !== undefined);
  assert.deepEqual(paged, sent);
});

test("a crash as a batch is stored neither loses nor repeats an ending", async () => {
  await using t = await Bed.start({ actors: [diary] });
  const id = await t.client.call(diary, "k", "note");
  await Promise.all([t.crashWhen("lf.history.>"), fillBatch(t)]);
  t.server.streams.history.trim(() => true, Infinity);
  await t.restart();
  assert.deepEqual(await idsOf(t, "k"), [id]);
  await t.advance("5s");
  await t.restart();
  assert.equal(t.server.streams.history.messages.length, 1);
  assert.deepEqual(await idsOf(t, "k"), [id]);
});

test("old endings stay in the journal until their batch must be on the disk", async () => {
  await using t = await Bed.start({ actors: [diary] });
  t.server.syncMs = 120_000;
  const id = await t.client.call(diary, "k", "note");
  await t.advance(DAY);
  await fillBatch(t);
  await t.advance("1 minute");
  assert.equal(t.server.streams.history.messages.length, 1);
  t.server.streams.history.trim(() => true, Infinity);
  await t.restart();
  assert.deepEqual(await idsOf(t, "k"), [id]);
});

test("a batch that is missing is reported, after all that is left", async () => {
  await using t = await Bed.start({ actors: [diary] });
  await t.client.call(diary, "k", "note");
  await fillBatch(t);
  const id = await t.client.call(diary, "k", "note");
  await t.advance("5s");
  t.server.streams.history.trim(() => true, Infinity);
  const entries = t.client.history(diary, "k");
  assert.equal((await entries.next()).value!.id, id);
  await assert.rejects(entries.next(), /may have gaps: the stream lf_history has lost 1 of its batches/);
});

test("history that is older than its type keeps is deleted from the stream and the journal", async () => {
  await using t = await Bed.start({ actors: [diary] });
  await fillBatch(t);
  await t.advance(9 * DAY);
  const id = await t.client.call(diary, "k", "note");
  assert.equal(t.server.streams.history.messages.length, 1);
  await t.advance(2 * DAY);
  assert.equal(t.server.streams.history.messages.length, 0);
  assert.deepEqual(await idsOf(t, "k"), [id]);
  await t.advance(10 * DAY);
  const { journal } = t.running!.node.partitions.get(0)!;
  assert.deepEqual(["history diary", "history batches diary"].map((name) => journal.table(name).committed.size), [
    0,
    0,
  ]);
});
