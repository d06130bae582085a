import assert from "node:assert/strict";
import { test } from "node:test";
import * as Effect from "effect/Effect";
import { z } from "zod";
import { type Context, defineActor, type Interceptor, TerminalError } from "../../mod.ts";
import { Bed, list, range } from "../support/bed.ts";

test("a failed attempt leaves no state, send or timer behind", async () => {
  const messy = defineActor({
    type: "messy",
    state: () => [] as number[],
    commands: {
      run(ctx, input: { seen: number[] }) {
        ctx.state.push(ctx.attempt, input.seen.push(0));
        ctx.send(list, "log", "add", ctx.attempt);
        ctx.schedule(`timer ${ctx.attempt}`, { after: "1 minute", command: "ring" });
        if (ctx.attempt < 3) throw new Error("again");
      },
      ring: (ctx) => ctx.send(list, "log", "add", "ring"),
    },
  });
  await using t = await Bed.start({ actors: [messy, list] });
  await t.client.call(messy, "k", "run", { seen: [] });
  await t.advance("1 hour");
  assert.deepEqual([await t.client.state(messy, "k"), await t.client.state(list, "log")], [[3, 1], [3, "ring"]]);
});

test("whatever a handler throws ends as a dead letter, and the next command runs", async () => {
  const things = [undefined, null, "text", Object.create(null), Symbol("s"), new Error("x".repeat(2_000_000))];
  const thrower = defineActor({
    type: "thrower",
    state: () => 0,
    retry: { attempts: 1 },
    commands: {
      now(_, index: number) {
        throw things[index];
      },
      later: (_, index: number) => Promise.reject(things[index]),
    },
  });
  await using t = await Bed.start({ actors: [thrower] });
  for (const index of things.keys()) {
    await assert.rejects(t.client.call(thrower, "k", "now", index), { code: "failed" });
    await assert.rejects(t.client.call(thrower, "k", "later", index), { code: "failed" });
  }
  assert.equal((await t.deadLetters()).length, 2 * things.length);
});

test("a handler that hangs is aborted at its limit, and what it does later is ignored", async () => {
  const gate = Promise.withResolvers<void>();
  let signal: AbortSignal;
  const slow = defineActor({
    type: "slow",
    state: () => [] as string[],
    timeout: "2s",
    retry: { attempts: 1 },
    commands: {
      async hang(ctx) {
        signal = ctx.signal;
        await gate.promise;
        ctx.state.push("late");
        ctx.send(list, "log", "add", "late");
        await ctx.request("device");
      },
      add: (ctx) => ctx.state.push("next"),
    },
  });
  await using t = await Bed.start({ actors: [slow, list], pools: { default: { core: 1, max: 1 } } });
  await t.client.send(slow, "k", "hang");
  await t.client.send(slow, "k", "add");
  await t.advance(1_999);
  assert.equal(signal!.aborted, false);
  await t.advance(1);
  assert.equal(signal!.aborted, true);
  gate.resolve();
  await t.advance("1s");
  assert.deepEqual([await t.client.state(slow, "k"), await t.client.state(list, "log")], [["next"], []]);
  assert.deepEqual(t.requests(), []);
  assert.match((await t.deadLetters())[0].error.message, /time limit of 2000 ms/);
});

test("waits for requests do not count towards the time limit, but a hang after one does", async () => {
  const patient = defineActor({
    type: "patient",
    state: () => 0,
    timeout: 100,
    retry: { attempts: 1 },
    commands: { run: (ctx, hang: boolean) => ctx.request("device").then(() => hang ? new Promise(() => {}) : "ok") },
  });
  await using t = await Bed.start({ actors: [patient] });
  t.device("device").delay("4s");
  assert.equal(await t.client.call(patient, "k", "run", false), "ok");
  await assert.rejects(t.client.call(patient, "k", "run", true), /time limit/);
});

test("an Effect is interrupted at the time limit", async () => {
  const started = Promise.withResolvers<void>();
  let interrupted = false;
  const forever = Effect.andThen(Effect.sync(started.resolve), Effect.never);
  const effectful = defineActor({
    type: "effectful",
    state: () => 0,
    retry: { attempts: 1 },
    commands: { run: () => Effect.onInterrupt(forever, () => Effect.sync(() => interrupted = true)) },
  });
  await using t = await Bed.start({ actors: [effectful] });
  await t.client.send(effectful, "k", "run");
  await started.promise;
  await t.advance("30s");
  assert.deepEqual([interrupted, await t.codes()], [true, ["failed"]]);
});

test("onFailure commits with the dead letter, and one that goes wrong changes nothing", async () => {
  const onFailure = (ctx: Context<string[]>, error: { code: string }) => {
    ctx.state.push(error.code);
    if (ctx.key === "throws") throw new Error("oops");
    if (ctx.key === "asks") void ctx.request("device");
    return ctx.key === "async" ? Promise.resolve() as never : undefined;
  };
  const fragile = defineActor({
    type: "fragile",
    state: () => [] as string[],
    onFailure,
    commands: {
      run(ctx) {
        ctx.state.push("dropped");
        throw new TerminalError("no");
      },
      unstorable: () => NaN,
      unstorableLater: () => Promise.resolve(NaN),
    },
  });
  await using t = await Bed.start({ actors: [fragile] });
  t.device("device");
  for (const key of ["fine", "throws", "async", "asks"]) {
    const works = key === "fine" || key === "asks";
    for (const command of ["run", "unstorable", "unstorableLater"] as const) {
      await assert.rejects(
        t.client.call(fragile, key, command),
        (error: Error) => works !== /failed too/.test(error.message),
      );
    }
    assert.deepEqual(await t.client.state(fragile, key), works ? ["rejected", "rejected", "rejected"] : []);
  }
  assert.deepEqual(t.requests(), []);
});

test("a batch handler takes up to its size of one key's commands, each with its own outcome", async () => {
  const turns: number[][] = [];
  const sink = defineActor({
    type: "sink",
    state: () => 0,
    inputs: { put: z.number() },
    commands: {
      put: {
        batch: 4,
        handle(ctx, numbers: number[]) {
          turns.push(numbers);
          return numbers.map((number) => number < 0 ? new Error("negative") : ctx.state += number);
        },
      },
      other: () => "other",
    },
  });
  await using t = await Bed.start({ actors: [sink] });
  const calls = [1, "two", -3, 4, 5, undefined, 6].map((input) =>
    (input === undefined ? t.client.call(sink, "k", "other") : t.client.call(sink, "k", "put", input as number))
      .catch((error) => error.code)
  );
  assert.deepEqual(await Promise.all(calls), [1, "bad_input", "rejected", 5, 10, "other", 16]);
  assert.deepEqual(turns, [[1, -3, 4], [5], [6]]);
});

test("a batch is retried as a whole, and a wrong number of results fails all of it", async () => {
  const sink = defineActor({
    type: "sink",
    state: () => [] as number[],
    commands: {
      put: {
        batch: 10,
        handle(ctx, numbers: number[]) {
          ctx.state.push(...numbers);
          if (ctx.attempt === 1) throw new Error("again");
          return ctx.key === "short" ? [1] : undefined;
        },
      },
    },
  });
  await using t = await Bed.start({ actors: [sink] });
  await Promise.allSettled(["k", "short"].flatMap((key) => range(3).map((n) => t.client.call(sink, key, "put", n))));
  assert.deepEqual([await t.client.state(sink, "k"), await t.client.state(sink, "short")], [[0, 1, 2], []]);
  assert.deepEqual(await t.codes(), ["rejected", "rejected", "rejected"]);
});

test("interceptors wrap each attempt, the node's outermost, and can refuse or change the result", async () => {
  const events: string[] = [];
  const noting = (name: string): Interceptor => async (ctx, _, next) => {
    events.push(`${name} ${ctx.attempt}`);
    return `${name}(${await next()})`;
  };
  const guard: Interceptor = (_, input, next) =>
    input === "intruder" ? Promise.reject(new TerminalError("no")) : next();
  const guarded = defineActor({
    type: "guarded",
    state: () => 0,
    interceptors: [guard, noting("type")],
    commands: { run: (ctx, _: string) => ctx.attempt === 1 ? assert.fail() : ++ctx.state },
  });
  await using t = await Bed.start({ actors: [guarded], interceptors: [noting("node")] });
  assert.equal(await t.client.call(guarded, "k", "run", "friend"), "node(type(1))");
  await assert.rejects(t.client.call(guarded, "k", "run", "intruder"), { code: "rejected" });
  assert.deepEqual(events, ["node 1", "type 1", "node 2", "type 2", "node 1"]);
});

test("old state is migrated once as its actor wakes, and newer state is refused untouched", async () => {
  const old = defineActor({ type: "user", state: () => "", commands: { name: (ctx, to: string) => ctx.state = to } });
  const current = defineActor({
    type: "user",
    version: 2,
    state: () => ({ names: [] as string[] }),
    migrate: (name, version) => ({ names: [`${name} from ${version}`] }),
    commands: { name: (ctx, to: string) => ctx.state.names.push(to) },
  });
  await using t = await Bed.start({ actors: [old] });
  await t.client.call(old, "k", "name", "a");
  await t.restart({ actors: [current] });
  assert.deepEqual(await t.client.state(current, "k"), { names: ["a from 1"] });
  await t.client.call(current, "k", "name", "b");
  await t.restart({ actors: [old] });
  await assert.rejects(t.client.state(old, "k"), /version 2.*upgrade/);
  await assert.rejects(t.client.call(old, "k", "name", "blind write"), /version 2.*upgrade/);
  await t.restart({ actors: [current] });
  assert.deepEqual(await t.client.state(current, "k"), { names: ["a from 1", "b"] });
});

test("outcomes are stored in order for a type that asks for them", async () => {
  const noisy = defineActor({
    type: "noisy",
    state: () => 0,
    outcomes: true,
    commands: {
      fine: () => 1,
      stale: (ctx) => ctx.supersede("old"),
      bad: () => Promise.reject(new TerminalError("no")),
    },
  });
  await using t = await Bed.start({ actors: [noisy, list] });
  await t.client.send(list, "k", "add", 1);
  for (const command of ["fine", "stale", "bad"] as const) {
    await t.client.send(noisy, "k", command, undefined, { id: command });
  }
  const common = (command: string, status: string) => ({ type: "noisy", key: "k", command, id: command, status });
  assert.deepEqual(t.stored("out"), [
    { ...common("fine", "done"), result: 1 },
    { ...common("stale", "superseded"), error: { code: "superseded", message: "old" } },
    { ...common("bad", "failed"), error: { code: "rejected", message: "no" } },
  ]);
});

test("a retry policy with a wrong name or value is refused", () => {
  const define = (retry: object) => () => defineActor({ type: "t", state: () => 0, commands: { run() {} }, retry });
  assert.throws(define({ tries: 3 }), /retry\.tries is not a setting; there are attempts, delay, maxDelay/);
  assert.throws(define({ attempts: 0 }), /retry\.attempts must be/);
  assert.throws(define({ delay: "soon" }), /retry\.delay must be/);
});
