import assert from "node:assert/strict";
import { test } from "node:test";
import { z } from "zod";
import { prepareNode } from "../../adapters/memory/memory_node.ts";
import { defineActor } from "../../mod.ts";
import { sleep } from "../../runtime/base/clock.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { Bed, range } from "../support/bed.ts";

/**
 * Nodes that are started again whenever they die, as under a supervisor. `define` makes each one's type, and is given
 * a function that kills that node on the spot.
 */
async function supervised(define, { nodes = 1, partitions = 4, settings = {} } = {}) {
  const t = await Bed.start({ actors: [] }, partitions);
  await t.pacer.drive(t.running!.node.stop());
  t.crash();
  const dead = new Set();
  const site = {
    t,
    deaths: 0,
    live: new Set(),
    async add(type = define) {
      const die = () => {
        if (!site.live.delete(member)) return;
        site.deaths++;
        dead.add(member.node.id);
        member.broker.disconnect();
        member.clock.freeze();
        t.clock.after(200, () => {
          member.crash();
          void site.add();
        });
      };
      const actors = [type(die, (ms) => sleep(member.clock, ms))];
      const machine = { ...t.world, server: t.server, isDead: (id) => dead.has(id) };
      const member = { ...await prepareNode(machine, { actors, ...settings }), die };
      member.broker.faults.latencyMs = () => 1;
      site.live.add(member);
      t.peers.push(member);
      member.node.start().catch(() => {});
    },
    /** Stores commands with no node needed. */
    publish(commands: [key: string | number, command: string, input?: unknown][]) {
      for (const [key, command, input] of commands) {
        t.world.broker.publish(`lf.cmd.w.${key}.${command}`, JSON.stringify(input) ?? "");
      }
    },
    /** The key and code of each command that has ended, once there are this many. */
    async endings(count: number, limitMs = 300_000) {
      const ended = () => new Map(t.stored("out").map(({ id, key, error }) => [id, `${key} ${error?.code ?? "done"}`]));
      for (const end = t.now() + limitMs; t.server.streams.out.messages.length < count || ended().size < count;) {
        assert.ok(t.now() < end && site.deaths < 60, `${ended().size} of ${count} ended, after ${site.deaths} deaths`);
        await t.advance(250);
      }
      return [...ended().values()];
    },
    [Symbol.asyncDispose]: () => t.close(),
  };
  t.clock.after(0, () => range(nodes).forEach(() => void site.add()));
  return site;
}

const type = (more) => defineActor({ type: "w", outcomes: true, state: () => 0, ...more });
const notDone = (endings: string[]) => endings.filter((ending) => !ending.endsWith(" done")).sort();
const isBad = (input) => input === "bad";

/** Types in which the input "bad" kills the process, each in another place. */
const PLACES = {
  "its handler": (die) => type({ commands: { go: (_, input) => void (isBad(input) && die()) } }),
  "its handler, after an await": (die, wait) =>
    type({ commands: { go: (_, input) => wait(300).then(() => void (isBad(input) && die())) } }),
  "its handler, after a step": (die) =>
    type({ commands: { go: (ctx, input) => ctx.request("device", input).then(() => void (isBad(input) && die())) } }),
  "the function of a step": (die, wait) =>
    type({
      commands: { go: (ctx, input) => ctx.run("work", () => wait(200).then(() => void (isBad(input) && die()))) },
    }),
  "a callback that it leaves behind": (die, wait) =>
    type({
      commands: {
        go(ctx, input) {
          if (isBad(input)) void wait(20).then(die);
          return ctx.request(isBad(input) ? "nobody" : "device");
        },
      },
    }),
  "its schema, which also runs to compare it with the commands before it": (die) =>
    type({
      inputs: { go: z.string().refine((input) => !isBad(input) || !die()) },
      supersedes: () => false,
      commands: { go: () => {} },
    }),
  "onFailure": (die) =>
    type({
      retry: { attempts: 1 },
      onFailure: () => die(),
      commands: { go: (_, input) => void assert.ok(!isBad(input)) },
    }),
  "a batch": (die) =>
    type({ commands: { go: { batch: 10, handle: (_, inputs) => void (inputs.some(isBad) && die()) } } }),
};

for (const [place, define] of Object.entries(PLACES)) {
  test(`a command that kills the process in ${place} is a dead letter within eight deaths`, async () => {
    await using site = await supervised(define);
    site.t.device("device").delay(1_000);
    site.publish(range(40).map((key) => [key, "go", "good"]));
    site.publish(["good", "good", "bad", "good"].map((input) => ["k", "go", input]));
    assert.deepEqual(notDone(await site.endings(44)), ["k crashed"]);
    assert.ok(site.deaths <= 8, `${site.deaths} deaths`);
    assert.deepEqual((await site.t.deadLetters()).map(({ body }) => body), ['"bad"']);
    assert.ok(site.t.logs.some(({ message, fields }) => /killed the process/.test(message) && fields?.key === "k"));
  });
}

test("a rule of superseding that kills the process stops no command but the one that it dies of", async () => {
  await using site = await supervised((die) =>
    type({ supersedes: (later) => isBad(later.input) && die(), commands: { go: (ctx) => ctx.request("device") } })
  );
  site.t.device("device").delay(100);
  site.publish(range(20).map((at) => ["k", "go", at === 15 ? "bad" : "good"]));
  await site.endings(20);
  assert.ok(site.deaths <= 8, `${site.deaths} deaths`);
  for (const { body } of await site.t.deadLetters()) assert.equal(body, '"bad"');
});

test("a migration that kills the process fails its key's command alone", async () => {
  let version = 1;
  await using site = await supervised((die) =>
    type({
      ...version === 2 && { version, migrate: (state) => isBad(state) ? die() ?? 0 : state },
      commands: { set: (ctx, state) => void (ctx.state = state), get: (ctx) => ctx.state },
    })
  );
  site.publish([["a", "set", "good"], ["k", "set", "bad"]]);
  await site.endings(2);
  version = 2;
  [...site.live][0].die();
  site.publish([["k", "get"], ["a", "get"]]);
  assert.deepEqual(notDone(await site.endings(4)), ["k crashed"]);
  assert.ok(site.deaths <= 8, `${site.deaths} deaths`);
});

test("with several nodes, a deadly command is found within eight deaths in all", async () => {
  await using site = await supervised(PLACES["its handler, after an await"], { nodes: 3, partitions: 16 });
  await site.t.advance("5s");
  site.publish(range(200).map((key) => [key, "go", key === 77 ? "bad" : "good"]));
  assert.deepEqual(notDone(await site.endings(200)), ["77 crashed"]);
  assert.ok(site.deaths <= 8, `${site.deaths} deaths`);
});

test("each of many deadly keys is found, and no other is blamed", async () => {
  await using site = await supervised(PLACES["its handler"]);
  const deadly = range(8).map((index) => index * 7 + 10);
  site.publish(range(80).map((key) => [key, "go", deadly.includes(key) ? "bad" : "good"]));
  assert.deepEqual(notDone(await site.endings(80)), deadly.map((key) => `${key} crashed`));
  assert.ok(site.deaths <= 8 + 4 * deadly.length, `${site.deaths} deaths`);
});

test("hundreds of turns that wait a second for their switch are not run one at a time", async () => {
  await using site = await supervised(PLACES["its handler, after a step"], { partitions: 16 });
  site.t.device("device").delay(1_000);
  site.publish(range(600).map((key) => [key, "go", key === 590 ? "bad" : "good"]));
  assert.deepEqual(notDone(await site.endings(600, 30_000)), ["590 crashed"]);
  assert.ok(site.deaths <= 8, `${site.deaths} deaths`);
});

test("a timer whose command kills the process is used up", async () => {
  await using site = await supervised((die) =>
    type({ commands: { set: (ctx) => void ctx.schedule("t", { after: "1s", command: "go" }), go: () => die() } })
  );
  site.publish([["k", "set"]]);
  assert.deepEqual(await site.endings(2), ["k done", "k crashed"]);
  const { deaths } = site;
  [...site.live][0].die();
  await site.t.advance("1 minute");
  assert.equal(site.deaths, deaths + 1);
});

test("a process that is killed again and again under load blames nobody", async () => {
  for (const [seed, [handlerMs, mostGapMs]] of [[0, 300], [200, 1_500], [3_000, 2_500], [20_000, 9_000]].entries()) {
    const random = seededRandom(seed + 1);
    await using site = await supervised((_, wait) => type({ commands: { go: () => wait(handlerMs) } }));
    for (const round of range(20)) {
      site.publish(range(4).map((key) => [`${round}-${key}`, "go"]));
      await site.t.advance(250 + random() * mostGapMs);
      for (const member of [...site.live]) member.die();
    }
    assert.deepEqual(notDone(await site.endings(80)), [], `seed ${seed + 1}`);
  }
});

test("a watch ends by itself, and neither one death nor any number of handovers starts one", async () => {
  await using site = await supervised(PLACES["its handler"], { partitions: 1 });
  const { t } = site;
  const commitsFor = async (count: number) => {
    await t.advance("2s");
    const commits = t.hear("lf.journal.*");
    site.publish(range(count).map((key) => [key, "go"]));
    await t.advance(50);
    return commits.length;
  };
  const healthy = await commitsFor(1);
  for (const _ of range(3)) {
    const [member] = site.live;
    site.live.clear();
    await t.pacer.drive(member.node.stop());
    await site.add();
    await t.advance("2s");
  }
  [...site.live][0].die();
  assert.equal(await commitsFor(1), healthy);
  [...site.live][0].die();
  assert.ok(await commitsFor(1) > healthy);
  await t.advance("35s");
  assert.equal(await commitsFor(1), healthy);
});
