import assert from "node:assert/strict";
import { test } from "node:test";
import { contextOf, defineActor, defineMachineActor } from "linefinder";
import { startTest } from "linefinder/testing";
import { assign, cancel, createMachine, enqueueActions, fromPromise, log, raise, sendTo } from "xstate";
import { z } from "zod";

/** A test of one machine, whose commands go to the key "k". */
async function startMachine(config, settings = {}, options = {}) {
  const actor = defineMachineActor({ type: "m", machine: createMachine(config), ...settings });
  const t = await startTest({ actors: [actor, journal], ...options });
  return Object.assign(t, {
    call: (command, input?) => t.client.call(actor, "k", command, input),
    state: (key = "k") => t.client.state(actor, key),
    value: async () => (await t.client.state(actor, "k")).value,
  });
}

const journal = defineActor({
  type: "journal",
  state: () => [],
  commands: { note: (ctx, line) => void ctx.state.push(line) },
});
const note = (line) => ({ self }) => contextOf(self).send(journal, "all", "note", line);
const request = (subject) => fromPromise(({ self, input }) => contextOf(self).request(subject, input));

test("a command is an event with its input as fields, and gives the machine's progress", async () => {
  await using t = await startMachine({
    context: ({ input }) => ({ key: input.key, total: 0 }),
    initial: "open",
    states: {
      open: {
        on: {
          add: { actions: assign({ total: ({ context, event }) => context.total + event.n }) },
          "cart.shut": "shut",
        },
      },
      shut: { type: "final" },
    },
    output: ({ context }) => context.total,
  }, { inputs: { add: z.looseObject({ n: z.number() }) } });
  assert.deepEqual(await t.state(), { status: "new", value: "open", context: { key: "", total: 0 } });
  assert.deepEqual(await t.call("add", { n: 2, type: "cart.shut" }), { status: "active", value: "open" });
  await assert.rejects(t.call("add", { n: "2" }), { code: "bad_input" });
  await assert.rejects(t.call("cart-shut", [1]), { code: "rejected", message: /must be an object/ });
  await assert.rejects(t.call("remove"), { code: "unknown_command" });
  assert.deepEqual(await t.call("cart-shut"), { status: "done", value: "shut", output: 2 });
  await t.call("add", { n: 1 });
  assert.deepEqual(await t.state(), { status: "done", value: "shut", context: { key: "k", total: 2 }, output: 2 });
});

test("an event that the state does not take is ignored, or rejected if the type is strict", async () => {
  const config = { initial: "a", states: { a: { on: { go: "b" } }, b: {} } };
  await using lax = await startMachine(config);
  await using strict = await startMachine(config, { strict: true });
  for (const t of [lax, strict]) await t.call("go");
  assert.equal((await lax.call("go")).value, "b");
  await assert.rejects(strict.call("go"), { code: "rejected", message: 'go is not possible in the state "b"' });
});

test("nested, parallel and history states survive a restart", async () => {
  await using t = await startMachine({
    initial: "on",
    states: {
      on: {
        type: "parallel",
        on: { off: "off" },
        states: {
          track: {
            initial: "one",
            states: {
              one: { on: { next: "two" } },
              two: { initial: "intro", states: { intro: { on: { next: "verse" } }, verse: {} } },
            },
          },
          volume: { initial: "low", states: { low: { on: { louder: "high" } }, high: {} } },
          last: { type: "history", history: "deep" },
        },
      },
      off: { on: { resume: "on.last" } },
    },
  });
  for (const command of ["next", "next", "louder", "off", "resume"]) {
    await t.call(command);
    await t.restart();
  }
  assert.deepEqual(await t.value(), { on: { track: { two: "verse" }, volume: "high" } });
});

const waiting = {
  initial: "idle",
  states: {
    idle: { on: { wait: "waiting" } },
    waiting: {
      after: { [30 * 86_400_000]: "late" },
      on: { stop: "idle", again: { target: "waiting", reenter: true } },
    },
    late: { entry: note("late") },
  },
};

test("an after that falls due in an outage fires once", async () => {
  await using t = await startMachine(waiting);
  await t.call("wait");
  await t.advance("29 days");
  assert.equal(await t.value(), "waiting");
  t.crash();
  await t.advance("5 days");
  await t.restart();
  await t.advance("60 days");
  assert.deepEqual(await t.state(), { status: "active", value: "late", context: {} });
  assert.deepEqual(await t.client.state(journal, "all"), ["late"]);
});

test("leaving a state cancels its after, and entering it again starts it afresh", async () => {
  await using t = await startMachine(waiting);
  await t.call("wait");
  await t.call("stop");
  assert.equal((await t.state()).delayed, undefined);
  await t.advance("20 days");
  await t.call("wait");
  await t.advance("20 days");
  await t.call("again");
  await t.advance("29 days");
  assert.equal(await t.value(), "waiting");
  await t.advance("1 day");
  assert.equal(await t.value(), "late");
});

test("sending the timers' command by hand does not bring a delay forward", async () => {
  await using t = await startMachine(waiting);
  await t.call("wait");
  for (const name of [...Object.keys((await t.state()).delayed), "other", undefined]) await t.call("_delay", name);
  assert.equal(await t.value(), "waiting");
});

test("delayed raises are durable, each on its own, and can be cancelled by id", async () => {
  await using t = await startMachine({
    context: { heard: [] },
    on: {
      set: {
        actions: [
          raise({ type: "hear", n: 2 }, { delay: 2_000 }),
          raise({ type: "hear", n: 1 }, { delay: 1_000 }),
          raise({ type: "hear", n: 3 }, { delay: 3_000, id: "third" }),
          raise({ type: "hear", n: 0 }),
        ],
      },
      unset: { actions: cancel("third") },
      hear: { actions: assign({ heard: ({ context, event }) => [...context.heard, event.n] }) },
    },
  });
  await t.call("set");
  await t.call("unset");
  await t.restart();
  await t.advance("1 hour");
  assert.deepEqual((await t.state()).context.heard, [0, 1, 2]);
});

test("the first state's actions run once, with the first command, and log names the actor", async () => {
  const lines = [];
  const config = { entry: [note("born"), log({ n: 1 }, "label")], on: { poke: {} } };
  await using t = await startMachine(config, {}, {
    log: (_level, message, fields) => lines.push([message, fields?.key]),
  });
  await t.state();
  assert.deepEqual(await t.client.state(journal, "all"), []);
  await t.call("poke");
  await t.call("poke");
  assert.deepEqual(await t.client.state(journal, "all"), ["born"]);
  assert.deepEqual(lines.filter(([, key]) => key === "k"), [['label {"n":1}', "k"]]);
});

test("keys do not share the objects of the first context", async () => {
  await using t = await startMachine({
    context: { items: [] },
    on: { add: { actions: ({ context }) => void context.items.push(1) } },
  });
  for (const key of ["a", "b"]) await t.client.call("m", key, "add");
  assert.deepEqual((await t.state("b")).context.items, [1]);
});

const paying = (charging = {}) => ({
  context: {},
  initial: "open",
  states: {
    open: { on: { pay: "charging" } },
    charging: {
      invoke: {
        src: request("bank"),
        input: ({ event }) => ({ cents: event.cents }),
        onDone: { target: "paid", actions: assign({ receipt: ({ event }) => event.output }) },
        onError: { target: "open", actions: assign({ status: ({ event }) => event.error.status }) },
      },
      ...charging,
    },
    paid: {},
    late: {},
  },
});

test("an invoked request leads to onError or to onDone", async () => {
  await using t = await startMachine(paying());
  t.device("bank", ({ body }) => `paid ${body.cents}`).fail(402).fail(503);
  assert.equal((await t.call("pay", { cents: 5 })).value, "open");
  assert.equal((await t.call("pay", { cents: 7 })).value, "paid");
  assert.deepEqual((await t.state()).context, { status: 402, receipt: "paid 7" });
});

test("an invoked request goes on after a crash, under the same id", async () => {
  await using t = await startMachine(paying());
  t.device("bank", () => "ok").ignore();
  await t.client.send("m", "k", "pay", { cents: 5 });
  await t.restart();
  await t.advance("1 minute");
  assert.equal(await t.value(), "paid");
  const [first, ...resent] = t.requests().map(({ id }) => id);
  assert.deepEqual(resent, [first]);
});

test("an after on an invoking state wins over an answer that comes later, and only then", async () => {
  for (const [delay, value] of [["1s", "paid"], ["3s", "late"]]) {
    await using t = await startMachine(paying({ after: { 2_000: "late" } }));
    t.device("bank", () => "ok").delay(delay);
    assert.equal((await t.call("pay")).value, value);
    await t.advance("1 hour");
    assert.equal(await t.value(), value);
  }
});

test("parallel states make their requests at the same time", async () => {
  const region = (subject) => ({
    initial: "asking",
    states: { asking: { invoke: { src: request(subject), onDone: "told" } }, told: { type: "final" } },
  });
  await using t = await startMachine({
    initial: "idle",
    states: {
      idle: { on: { go: "both" } },
      both: { type: "parallel", states: { a: region("a"), b: region("b") }, onDone: "over" },
      over: {},
    },
  });
  t.device("a").delay("2s");
  t.device("b").delay("1s");
  const began = t.now();
  assert.equal((await t.call("go")).value, "over");
  assert.equal(t.now() - began, 2_000);
});

test("a state that is left in the step that entered it invokes nothing", async () => {
  await using t = await startMachine(paying({ always: "late" }));
  assert.equal((await t.call("pay")).value, "late");
  assert.deepEqual(t.requests(), []);
});

test("an error with no onError fails the command, and changes nothing", async () => {
  await using t = await startMachine(paying({ entry: note("charging"), invoke: { src: request("bank") } }));
  t.device("bank").fail(402);
  await assert.rejects(t.call("pay"), { code: "rejected" });
  assert.equal((await t.state()).status, "new");
  assert.deepEqual(await t.client.state(journal, "all"), []);
});

test("a promise's signal aborts when its state is left, or when the turn fails", async () => {
  for (const [onError, status] of [["late", "active"], [undefined, "new"]]) {
    let aborted = false;
    const slow = fromPromise(({ signal }) => new Promise((end) => signal.onabort = () => end(aborted = true)));
    const invoke = [{ src: slow, onDone: "paid" }, { src: request("bank"), onError }];
    await using t = await startMachine(paying({ invoke }));
    t.device("bank").fail(402);
    await t.client.send("m", "k", "pay");
    assert.deepEqual([aborted, (await t.state()).status], [true, status]);
    assert.notEqual(await t.value(), "paid");
  }
});

test("an answer is not taken for that of a later visit to the same state", async () => {
  await using t = await startMachine(paying({ after: { 2_000: { target: "charging", reenter: true } } }));
  const bank = t.device("bank", () => `answer ${t.requests().length}`).delay("3s");
  await t.client.send("m", "k", "pay");
  bank.delay("1s");
  await t.advance("1 minute");
  assert.equal((await t.state()).context.receipt, "answer 2");
});

test("a machine that is done keeps no timer", async () => {
  await using t = await startMachine({
    initial: "a",
    states: { a: { entry: raise({ type: "end" }, { delay: 1_000 }), on: { end: "b" } }, b: { type: "final" } },
  });
  await t.call("end");
  assert.deepEqual(await t.state(), { status: "done", value: "b", context: {} });
});

test("a state that the machine no longer has is refused until it is migrated", async () => {
  await using t = await startMachine({ initial: "a", states: { a: { on: { go: "old" } }, old: {} } });
  await t.call("go");
  const machine = createMachine({ initial: "a", states: { a: {}, renamed: { on: { go: "a" } } } });
  await t.restart({ actors: [defineMachineActor({ type: "m", machine })] });
  await assert.rejects(t.call("go"), { code: "rejected", message: /does not fit the machine.*migrate/ });
  const migrate = (state) => ({ ...state, value: "renamed" });
  await t.restart({ actors: [defineMachineActor({ type: "m", machine, version: 2, migrate })] });
  assert.equal((await t.call("go")).value, "a");
});

const nothing = fromPromise(() => Promise.resolve());
const onlySeenWhenRun = {
  "spawns a child": [{ entry: assign({ child: ({ spawn }) => spawn(nothing) }) }, /spawned child cannot be stored/],
  "enqueues a sendTo": [
    { entry: enqueueActions(({ enqueue, self }) => enqueue(sendTo(self, { type: "go" }))) },
    /live actor/,
  ],
  "sends to self": [{ entry: ({ self }) => self.send({ type: "go" }) }, /use raise/],
  "returns a promise from an action": [{ entry: () => Promise.resolve() }, /must not be async/],
  "keeps a Map": [{ entry: assign({ seen: () => new Map() }) }, /context\.seen holds an instance of Map/],
  "loops by always": [{ always: { target: "b", reenter: true, actions: assign({}) } }, /Infinite loop/],
  "loops by invoke": [{ invoke: { src: nothing, onDone: { target: "b", reenter: true } } }, /put an after in its loop/],
};
for (const [flaw, [b, message]] of Object.entries(onlySeenWhenRun)) {
  test(`a command fails if the machine ${flaw}`, async () => {
    const config = { initial: "a", states: { a: { on: { go: "b" } }, b } };
    await using t = await startMachine(config, { retry: { attempts: 1 } });
    await assert.rejects(t.call("go"), { message });
  });
}
