import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { SimulatedSwitch, type SwitchFaults } from "../../adapters/switches/simulated_switch.ts";
import type { SwitchRequest } from "../../adapters/switches/switch_request.ts";

function rig(faults: SwitchFaults = {}) {
  const clock = new VirtualClock(0);
  const hlr = new SimulatedSwitch(clock, faults);
  const send = (msisdn: string, action: SwitchRequest["action"], sequence?: number, id = `${action}-${sequence}`) => {
    const answers: [at: number, status: number][] = [];
    hlr.handle({ msisdn, action, sequence, id }, (refusal) => answers.push([clock.now(), refusal?.status ?? 200]));
    return answers;
  };
  return { clock, hlr, send };
}

test("with no latency a request is applied and answered at once, with no timer", () => {
  const { clock, hlr, send } = rig();
  assert.deepEqual(send("07", "suspend", 1), [[0, 200]]);
  send("7", "resume", 1);
  assert.deepEqual(["07", "7", "007", "x"].map((n) => hlr.statusOf(n)), ["suspended", "active", undefined, undefined]);
  assert.equal(clock.pending, 0);
});

test("a sequence lower than one applied gets 409 and changes nothing", () => {
  const { hlr, send } = rig();
  send("1", "resume", 2 ** 53 - 1);
  assert.deepEqual(send("1", "suspend", 2 ** 53 - 2), [[0, 409]]);
  assert.equal(hlr.statusOf("1"), "active");
});

test("a resend takes effect once, but the same id with a higher sequence does so again", () => {
  const { hlr, send } = rig();
  send("1", "suspend", 5, "a");
  send("1", "resume", 5, "b");
  assert.deepEqual(send("1", "suspend", 5, "a"), [[0, 200]]);
  assert.deepEqual([hlr.statusOf("1"), hlr.stats.applied, hlr.stats.repeated], ["active", 2, 1]);
  send("1", "suspend", 6, "a");
  assert.equal(hlr.statusOf("1"), "suspended");
});

test("a failure changes nothing, a lost answer does, and a duplicate comes later", async () => {
  const outcomes = [];
  for (const fault of [{ failRate: 1 }, { dropRate: 1 }, { duplicateRate: 1 }]) {
    const { clock, hlr, send } = rig({ latency: [10, 10], ...fault });
    const answers = send("1", "suspend", 1);
    await clock.advance(100);
    outcomes.push([hlr.statusOf("1"), answers]);
  }
  assert.deepEqual(outcomes, [[undefined, [[10, 500]]], ["suspended", []], ["suspended", [[10, 200], [20, 200]]]]);
});

test("the seed fixes every request's fate, in whatever order subscribers come", async () => {
  const numbers = Array.from({ length: 2_000 }, (_, n) => String(999591000000 + n));
  const run = async (seed: number, order: string[]) => {
    const { clock, hlr, send } = rig({ latency: [5, 25], failRate: 0.3, dropRate: 0.2, duplicateRate: 0.1, seed });
    const fates = Object.fromEntries(order.map((n) => [n, [send(n, "suspend", 1), send(n, "suspend", 1)]]));
    await clock.advance(100);
    return { fates, stats: hlr.stats };
  };
  const { fates, stats } = await run(7, numbers);
  assert.deepEqual((await run(7, numbers.toReversed())).fates, fates);
  assert.notDeepEqual((await run(8, numbers)).fates, fates);
  const share = (count: number) => Math.round(10 * count / stats.requests) / 10;
  assert.deepEqual([stats.failed, stats.dropped, stats.duplicated].map(share), [0.3, 0.2, 0.1]);
  assert.equal(stats.applied + stats.repeated + stats.failed, stats.requests);
  const delays = Object.values(fates).flat().flatMap((answers) => answers[0]?.[0] ?? []);
  assert.deepEqual([Math.min(...delays), Math.max(...delays)], [5, 25]);
  assert.ok(Object.values(fates).some(([first, resend]) => first![0]?.[1] === 500 && resend![0]?.[1] === 200));
});

test("stopping cancels what is still due", () => {
  const { clock, hlr, send } = rig({ latency: [10, 20] });
  send("1", "suspend", 1);
  assert.equal(clock.pending, 1);
  hlr.stop();
  assert.equal(clock.pending, 0);
});

test("impossible settings are refused by name", () => {
  assert.throws(() => rig({ latency: [5, 1] }), /UsageError: the latency .* 5\.\.1/);
  assert.throws(() => rig({ dropRate: 1.5 }), /UsageError: the drop rate/);
  assert.throws(() => rig({ failRate: NaN }), /UsageError: the fail rate/);
  assert.throws(() => rig({ seed: 0.5 }), /UsageError: the seed/);
});

test("with a capacity it works on that many at a time, and the rest wait their turn", async () => {
  const { clock, hlr, send } = rig({ latency: [100, 100], capacity: 2 });
  const answers = ["1", "2", "3", "4", "5"].map((msisdn) => send(msisdn, "suspend", 1));
  await clock.advance(1_000);
  assert.deepEqual([answers.map(([[at]]) => at), hlr.stats.mostQueued], [[100, 100, 200, 200, 300], 3]);
  assert.throws(() => rig({ capacity: 0 }), /capacity must be a whole number from 1/);
});

test("a two-phase switch promises a time that covers its queue, and counts what it is sent twice", async () => {
  const { clock, hlr } = rig({ latency: [60_000, 60_000], capacity: 1, twoPhase: true });
  const events: string[] = [];
  for (const [id, sequence] of [["a", 1], ["a", 1], ["a", 2]] as const) {
    hlr.handle(
      { msisdn: "1", action: "suspend", id, sequence },
      () => events.push(`done at ${clock.now() / 1_000}`),
      (seconds) => events.push(`within ${seconds}`),
    );
  }
  await clock.advance(200_000);
  assert.deepEqual(events, ["within 70", "within 130", "within 190", "done at 60", "done at 120", "done at 180"]);
  assert.equal(hlr.stats.resent, 1);
});
