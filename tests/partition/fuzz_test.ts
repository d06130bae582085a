import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { logLine } from "../../adapters/stderr_log.ts";
import { defineActor, RetryLater, TerminalError } from "../../mod.ts";
import { dice } from "../simulation/dice.ts";
import { Bed, list, range } from "../support/bed.ts";
import { hostileJson, hostileText, hostileValue, mangle } from "../support/hostile.ts";

/** More seeds: FUZZ_SEEDS=1000 FUZZ_FROM=1 npx bun test --timeout 600000 tests/partition/fuzz_test.ts */
const SEEDS = Number(process.env.FUZZ_SEEDS ?? 5);

/** Runs a property for each seed, and names the seed if it fails. */
function property(name: string, holds: (d: ReturnType<typeof dice>) => Promise<void>) {
  test(name, async () => {
    for (const seed of range(SEEDS, Number(process.env.FUZZ_FROM ?? 1))) {
      await holds(dice(seed)).catch((cause) => {
        throw new Error(`seed ${seed}: ${cause.message}`, { cause });
      });
    }
  });
}

/** The partition has never failed, it holds nothing back, and its next owner can read all that it stored. */
async function assertWell(t: Bed) {
  for (const round of range(2)) {
    await t.client.send(list, "probe", "add", 1);
    await t.advance("5s");
    assert.deepEqual(t.logs.filter(({ level, message }) => level === "error" || /^cannot/.test(message)), []);
    const { partitions, readAhead } = t.running!.node;
    assert.equal((await t.client.state(list, "probe")).length, round + 1);
    assert.ok(partitions.get(0)!.outbox.empty, "the outbox is jammed");
    assert.equal(readAhead.commands, 0, "a command has not ended");
    await t.restart();
  }
  for (const { error } of await t.deadLetters()) assert.ok(error.message.length < 10_000, "an error is not shortened");
}

property("any batch leaves the partition well", async (d) => {
  await using t = await Bed.start({ actors: [list] });
  const field = (good: unknown) => d.chance(0.15) ? hostileJson(d) : good;
  const text = (good: string) => d.chance(0.15) ? hostileText(d) : good;
  const options = () => {
    const good = {
      id: "i",
      priority: "high",
      issuedAt: 1,
      at: t.now() + 1_000,
      traceparent: "",
      call: true,
      report: "all",
    };
    const trusted = { reply: "r", timer: ["t", 1], origin: 1, caller: ["list", "k", 1, "s"], step: [1, "s"] };
    const chosen = Object.entries({ ...good, ...trusted }).filter(([name]) => d.chance(name === "at" ? 0.5 : 0.2));
    return Object.fromEntries(chosen.map(([name, value]) => [name, d.chance(0.2) ? hostileJson(d) : value]));
  };
  for (const serial of range(60)) {
    const entry = [serial, text("list"), text(`k${serial}`), text(d.pick(["add", "signal:go"])), text("1"), options()];
    const batch = { v: 1, producer: text("p"), commands: [d.chance(0.8) ? entry : entry.map(field)] };
    const body = new TextEncoder().encode(JSON.stringify(d.chance(0.2) ? { ...batch, options: options() } : batch));
    if (body.length > 1024 * 1024) continue;
    t.world.broker.publish(d.pick(["lf.in.0.v1", "lf.in.0.node.v1"]), d.chance(0.1) ? mangle(d, body) : body);
  }
  await assertWell(t);
});

property("any subject, headers and body end as one outcome or one dead letter", async (d) => {
  const sink = defineActor({ type: "sink", outcomes: true, state: () => 0, commands: { take: () => {} } });
  await using t = await Bed.start({ actors: [list, sink] });
  const token = (good: string) =>
    d.chance(0.15) ? hostileText(d).slice(0, 1_000).replace(/[\s.*>]/g, "%") || "%" : good;
  const names = ["Lf-Id", "Nats-Msg-Id", "Lf-Priority", "Lf-Issued-At", "traceparent", "__proto__"];
  for (const index of range(60)) {
    const tokens = [token("sink"), token(`k${index}`), token("take"), token("more")].slice(
      0,
      d.pick([1, 2, 3, 3, 3, 3, 4]),
    );
    const headers = Object.fromEntries(names.filter(() => d.chance(0.15)).map((name) => [name, hostileText(d)]));
    const body = new TextEncoder().encode(d.chance(0.3) ? hostileText(d) : JSON.stringify(hostileJson(d)));
    // The key makes each command's id its own, whatever its headers say.
    if (tokens.length > 1 && !tokens[1].startsWith("k")) tokens[1] += index;
    t.world.broker.publish(
      `lf.cmd.${tokens.join(".")}`,
      d.chance(0.2) ? mangle(d, body) : body.subarray(0, 1e6),
      headers,
    );
  }
  await assertWell(t);
  const done = t.stored("out").filter(({ status }) => status === "done");
  assert.equal(done.length + (await t.deadLetters()).length, 60);
});

property("a stored record with changed bytes is never read as something else", async (d) => {
  for (const _ of range(4)) {
    await using t = await Bed.start({ actors: [list] });
    for (const item of range(4)) await t.client.send(list, "k", "add", item);
    await t.advance("3s");
    t.crash();
    const { data } = d.pick(t.server.streams.journal.messages);
    data.set(mangle(d, data));
    const state = await t.restart().then(() => t.client.state(list, "k")).catch((error: Error) => error);
    if (state instanceof Error) assert.match(state.message, /is stopped|upgrade it/);
    else assert.deepEqual(state, range(4));
  }
});

/** Each way in which a handler can hand something to the runtime. `v` gives a good value or a hostile one. */
const USES: ((ctx, v: (good?: unknown) => unknown, bad: () => unknown) => unknown)[] = [
  (_, __, bad) => bad(),
  (_, __, bad) => Promise.resolve({ inner: bad() }),
  (_, __, bad) => {
    throw bad();
  },
  (_, __, bad) => Promise.reject(bad()),
  (_, v) => Promise.reject(new TerminalError("no", { details: v(), deadLetter: v(true) })),
  (_, v) => Promise.reject(new RetryLater(v(1))),
  (_, __, bad) => Promise.reject(Object.assign(new Error(), { message: bad() })),
  (ctx, _, bad) => void (ctx.state = bad()),
  (ctx, _, bad) => ctx.supersede(bad()),
  (ctx, v) => ctx.send(v("list"), v("k"), v("add"), v(1), v({ id: v("i"), after: v(1), priority: v("low") })),
  (ctx, v) => ctx.send("list", "k", "add", 1, { at: v(1), issuedAt: v(1), traceparent: v() }),
  (ctx, v) => void ctx.schedule(v("t"), v({ after: v(1), command: v("rest"), input: v(1) })),
  (ctx, v) => void ctx.schedule("t", { cron: v("0 0 1 1 *"), timeZone: v("UTC"), command: "rest" }),
  (ctx, v) => void ctx.schedule("t", { at: v(1), command: "rest" }),
  (ctx, _, bad) => [ctx.cancel(bad()), ctx.firesAt(bad())].length,
  (ctx, v) => ctx.log(v("hello"), v({ field: v(1) })),
  (ctx, v) => ctx.request(v("device"), v(1), v({ timeout: v("1s"), from: v("device") })),
  (ctx, v, bad) => ctx.run(v("step"), v(bad), v({ switch: v("s"), timeout: v("1s"), retry: v({ attempts: v(1) }) })),
  (ctx, _, bad) => ctx.run("step", () => Promise.reject(bad())),
  (ctx, v) => ctx.sleep(v(1)),
  (ctx, v) => ctx.call(v("list"), v("k"), v("add"), v(1), v({ timeout: v("1s"), id: v("i") })),
  (ctx, v) => ctx.waitFor(v("go"), { timeout: v("1s") }),
  // A GET with a body is refused before anything is sent, so nothing here reaches the network.
  (ctx, v) => ctx.fetch("http://127.0.0.1:1/", { switch: v("s"), timeout: v(1), method: "GET", body: "x" }),
];

property("whatever a handler throws, returns or passes to its context, its command ends", async (d) => {
  const bad = () => hostileValue(d);
  const v = (good?: unknown) => d.chance(0.3) ? bad() : good;
  const use = (ctx, index) => USES[index % USES.length](ctx, v, bad);
  const wild = defineActor({
    type: "wild",
    outcomes: true,
    timeout: "1s",
    retry: { attempts: 2, delay: 1 },
    state: (): unknown => 0,
    onFailure: (ctx) => d.chance(0.3) ? use(ctx, d.pick([0, 2, 7, 8, 9, 11, 15])) : undefined,
    commands: { use, rest: () => {}, many: { batch: 2, handle: (_, inputs) => inputs.map(bad) } },
  });
  await using t = await Bed.start({ actors: [list, wild], switches: { ">": { breakAfter: 1e6 } } });
  for (const subject of ["*", "a.*"]) t.device(subject);
  const commands = range(3 * USES.length + 6).map((
    index,
  ) => [`k${index}`, index < 3 * USES.length ? "use" : "many", index]);
  await Promise.all(commands.map(([key, command, index]) => t.client.send("wild", key, command, index)));
  await t.advance("1 minute");
  const ended = new Set(t.stored("out").filter(({ command }) => command !== "rest").map(({ key }) => key));
  assert.deepEqual(commands.filter(([key]) => !ended.has(key)), []);
  for (const { message, fields } of t.logs) assert.ok(logLine("info", message, fields, true).length < 1e6);
  await assertWell(t);
});
