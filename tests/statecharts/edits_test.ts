import assert from "node:assert/strict";
import { test } from "node:test";
import { assign, createMachine, raise } from "xstate";
import { defineMachineActor } from "../../mod.ts";
import { Bed } from "../support/bed.ts";

// deno-lint-ignore no-explicit-any
type Any = any;

const remind = { actions: assign(({ context }: Any) => ({ reminders: context.reminders + 1 })) };

/** A chart whose second state, `waiting` unless it is given another name, is as given. */
function chart(waiting: object, { name = "waiting", id = "offer", ...more }: Any = {}) {
  const states = {
    idle: { on: { open: name } },
    [name]: { on: { accept: "accepted", poke: {} }, ...waiting },
    accepted: { on: { open: name } },
    expired: {},
  };
  const machine = createMachine({ id, initial: "idle", context: { reminders: 0 }, states } as Any);
  return defineMachineActor({ type: "offer", machine, ...more }) as Any;
}

/** Opens an offer, and deploys another chart two seconds later. */
async function deploy(before: Any, after: Any) {
  const t = await Bed.start({ actors: [before] });
  await t.client.call("offer", "k", "open");
  await t.advance("2s");
  await t.restart({ actors: [after] });
  return t;
}

const stateOf = (t: Bed): Promise<Any> => t.client.state("offer", "k");
const expiry = { after: { 8000: "expired" } };
const renamed = (migrate: (state: Any) => unknown) => ({ name: "pending", version: 2, migrate });

const EDITS: Record<string, [before: object, after: object, more?: object]> = {
  "another delay": [expiry, { after: { 9000: "expired" } }],
  "another machine id": [expiry, expiry, { id: "quote" }],
  "another delay, and a reminder that has fired": [
    { after: { 1000: remind, 8000: "expired" } },
    { after: { 1000: remind, 9000: "expired" } },
  ],
  "one delay taking the value of another": [
    { after: { 5000: remind, 8000: "expired" } },
    { after: { 8000: remind, 12000: "expired" } },
  ],
  "a renamed state": [expiry, expiry, renamed((state) => ({ ...state, value: "pending" }))],
  "a renamed state with another delay, by a migrate that builds the state anew": [
    expiry,
    { after: { 9000: "expired" } },
    renamed(({ status, context }) => ({ status, value: "pending", context })),
  ],
  "a migrate that renames the delays too": [
    expiry,
    expiry,
    renamed((state) => JSON.parse(JSON.stringify(state).replaceAll("waiting", "pending"))),
  ],
};

for (const [edit, [before, after, more]] of Object.entries(EDITS)) {
  test(`a pending delay keeps its time through ${edit}`, async () => {
    await using t = await deploy(chart(before), chart(after, more));
    await t.advance("5s");
    assert.notEqual((await stateOf(t)).value, "expired");
    await t.advance("1500ms");
    const reminders = Object.keys((before as Any).after).length - 1;
    assert.deepEqual(await stateOf(t), { status: "active", value: "expired", context: { reminders } });
    assert.deepEqual(await t.codes(), []);
  });
}

test("leaving a state cancels the delay that an earlier chart set, whether or not this one has its like", async () => {
  for (const after of [{ after: { 20_000: "expired" } }, {}]) {
    await using t = await deploy(chart(expiry), chart(after));
    await t.client.call("offer", "k", "accept");
    assert.equal((await stateOf(t)).delayed, undefined);
    await t.client.call("offer", "k", "open");
    await t.advance("15s");
    assert.deepEqual([(await stateOf(t)).value, await t.codes()], ["waiting", []]);
  }
});

test("a delay with no clear successor is a dead letter that says why, and can be retried", async () => {
  for (const after of [{}, { after: { 7000: "accepted", 9000: "expired" } }]) {
    await using t = await deploy(chart(expiry), chart(after));
    await t.client.call("offer", "k", "poke");
    await t.advance("10s");
    const [letter] = await t.deadLetters();
    assert.match(
      letter.error.message,
      /"after: 8000" of the state offer.waiting has passed, but the machine has changed/,
    );
    await t.restart({ actors: [chart(expiry)] });
    await t.retryDeadLetters();
    assert.equal((await stateOf(t)).value, "expired");
  }
});

test("a delayed event that the chart has lost is a dead letter, unless migrate drops it", async () => {
  const before = chart({ entry: raise({ type: "lapse" }, { delay: 8000 }), on: { lapse: "expired" } });
  const dropping = { version: 2, migrate: (state: Any) => ({ ...state, delayed: {} }) };
  for (const [more, codes] of [[{}, ["rejected"]], [dropping, []]]) {
    await using t = await deploy(before, chart({}, more));
    await t.advance("10s");
    assert.deepEqual(await t.codes(), codes);
  }
});
