import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor, RetryLater } from "../../mod.ts";
import { NO_OVERRIDES } from "../../runtime/node/settings.ts";
import { Bed, doing, list } from "../support/bed.ts";

function cancel(t: Bed, type: string, place = 0) {
  const found = t.running!.node.partitions.get(0)!.actors.cancel(type, "k", (_, index) => index === place);
  return t.advance(0).then(() => found.length);
}

test("the open step of a cancelled command throws, its handler can undo, and onFailure runs", async () => {
  for (const wait of ["request", "run", "signal", "dropped", "restarted"]) {
    const events: string[] = [];
    const order = defineActor({
      type: "order",
      state: () => "new",
      commands: {
        async place(ctx) {
          await ctx.run("reserve", () => events.push("reserve"));
          try {
            if (wait === "request") await ctx.request("device");
            else if (wait === "run") await ctx.run("hang", ({ signal }) => new Promise((_, no) => signal.onabort = no));
            else await ctx.waitFor("approve");
          } catch (error) {
            await ctx.sleep("1s");
            await ctx.run("release", () => events.push(`release ${(error as { code: string }).code}`));
          }
          ctx.state = "placed";
        },
      },
      onFailure: (ctx, { code }) => void (ctx.state = code),
    });
    await using t = await Bed.start({ actors: [order] });
    const placed = t.client.call(order, "k", "place").catch(({ code }) => code);
    await t.advance(wait === "dropped" ? "1 minute" : 10);
    assert.equal(await cancel(t, "order"), 1);
    if (wait === "restarted") await t.restart();
    assert.deepEqual([await placed, await t.client.state(order, "k"), await t.codes()], ["cancelled", "cancelled", []]);
    assert.deepEqual(events, ["reserve", "release cancelled"], wait);
  }
});

test("a handler that is running is aborted, and one between attempts is not run again", async () => {
  const runs: unknown[] = [];
  const job = doing((ctx, input) => {
    runs.push(input);
    if (input === "fails") throw new Error("again");
    return new Promise((resolve) => ctx.signal.onabort = () => resolve(runs.push("aborted")));
  });
  await using t = await Bed.start({ actors: [job], retry: { delay: "1 hour" } });
  for (const input of ["hangs", "fails"]) {
    const ended = t.client.call(job, "k", "go", input).catch(({ code }) => code);
    await t.advance(10);
    await cancel(t, "job");
    assert.equal(await ended, "cancelled");
  }
  assert.deepEqual(runs, ["hangs", "aborted", "fails"]);
});

test("a waiting command is taken out of its mailbox, also while its type is paused", async () => {
  await using t = await Bed.start({ actors: [list] });
  t.running!.node.override({ ...NO_OVERRIDES, paused: { types: ["list"], keys: [], switches: [] } });
  await t.client.send(list, "k", "add", 0);
  await cancel(t, "list");
  for (const item of [1, 2, 3]) await t.client.send(list, "k", "add", item);
  assert.deepEqual([await cancel(t, "list", 1), await cancel(t, "list", 5)], [1, 0]);
  t.running!.node.override(NO_OVERRIDES);
  assert.deepEqual([await t.client.state(list, "k"), await t.codes()], [[1, 3], []]);
});

test("neither a wait that has lost a race nor a cancelled call keeps a handler from hearing that it is cancelled", async () => {
  for (const earlier of ["race", "call"]) {
    let shipped = 0;
    const job = doing(async (ctx) => {
      if (ctx.key === "callee") return await ctx.sleep("1 day");
      if (earlier === "race") await Promise.race([ctx.waitFor("hurry"), ctx.sleep(10)]);
      else await ctx.call("job", "callee", "go").catch(() => undefined);
      if (ctx.attempt === 1) throw new RetryLater("1 hour");
      await ctx.run("ship", () => shipped++);
    });
    await using t = await Bed.start({ actors: [job] });
    await t.client.send(job, "k", "go", undefined, { id: "x" });
    await t.client.cancel(job, "callee");
    await t.advance("1 minute");
    await t.client.cancel(job, "k");
    await assert.rejects(t.client.result(job, "k", "x"), { code: "cancelled" });
    assert.equal(shipped, 0, earlier);
  }
});

test("a handler that is run again to be cancelled finds its signal aborted, and its clean-up may wait for long", async () => {
  const seen: boolean[] = [];
  const job = doing(async (ctx) => {
    await ctx.waitFor("approve").catch(() => ctx.sleep("1 minute"));
    await ctx.run("undo", () => seen.push(ctx.signal.aborted));
  });
  await using t = await Bed.start({ actors: [job] });
  await t.client.send(job, "k", "go", undefined, { id: "x" });
  await t.advance("1 minute");
  await t.client.cancel(job, "k");
  await assert.rejects(t.client.result(job, "k", "x"), { code: "cancelled" });
  assert.deepEqual(seen, [true]);
});
