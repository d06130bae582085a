import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { HIGH, LOW, NORMAL, type Priority, STARVATION_BOUND } from "../../runtime/scheduling/priority.ts";
import { type AttemptResult, Switch } from "../../runtime/switches/switch.ts";

type Reply = [AttemptResult, number];

/** A switch behind a target. Requests are resent at once until they are answered or have used ten attempts. */
function setUp(limits = {}, reply: (id: number) => Reply = () => ["answered", 100]) {
  const clock = new VirtualClock(0);
  const logs: string[] = [];
  const all = { inFlight: 100, rate: Infinity, breakAfter: 5, probeEvery: 1_000, ...limits };
  const target = new Switch("hlr.591", all, clock, (level) => logs.push(level));
  const sent: number[] = [];
  let ids = 0;
  function send(priority: Priority = NORMAL) {
    const request = { id: ids++, priority, ticket: 0, attempts: 0, queuedAt: clock.now(), doneAt: -1, admit };
    function admit() {
      sent.push(request.id);
      const [result, ms] = reply(request.id);
      clock.after(ms, () => {
        const counts = target.release(request, result, ms);
        if (result === "answered") request.doneAt = clock.now();
        else if (!counts || ++request.attempts < 10) target.enqueue(request);
      });
    }
    target.enqueue(request);
    return request;
  }
  const sendMany = (count: number, priority?: Priority) => Array.from({ length: count }, () => send(priority));
  const drain = async () => assert.ok(await clock.until(() => target.idle, 3_600_000));
  return { clock, target, logs, sent, send, sendMany, drain };
}

test("requests beyond the limit wait by priority, and can be promoted or cancelled", async () => {
  const { target, sent, send, drain } = setUp({ inFlight: 1 });
  const requests = ([NORMAL, LOW, NORMAL, HIGH, LOW, NORMAL] as const).map(send);
  target.promote(requests[4], HIGH);
  target.promote(requests[3], LOW);
  target.cancel(requests[5]);
  assert.deepEqual([target.stats.inFlight, target.stats.queued], [1, 4]);
  await drain();
  assert.deepEqual(sent, [0, 3, 4, 2, 1]);
});

test("a low request is sent within the bound while high ones saturate the switch", async () => {
  const { sent, send, sendMany, drain } = setUp({ inFlight: 50 });
  sendMany(500, HIGH);
  const low = send(LOW);
  await drain();
  assert.ok(sent.indexOf(low.id) - 50 <= STARVATION_BOUND);
});

test("a low flood fills over 95% of the slots, and high requests do not wait for it", async () => {
  const { clock, target, send, sendMany } = setUp();
  sendMany(5_000, LOW);
  const urgent = [];
  for (let count = 0; count < 50; count++) {
    await clock.advance(37);
    assert.ok(target.stats.inFlight > 95);
    urgent.push(send(HIGH));
  }
  await clock.advance(100);
  assert.deepEqual(new Set(urgent.map(({ queuedAt, doneAt }) => doneAt - queuedAt)), new Set([100]));
});

test("the rate is kept, with one timer, and idleness saves up no burst", async () => {
  for (const rate of [0.5, 30, 5_000]) {
    const { clock, sent, sendMany } = setUp({ rate, inFlight: Infinity }, () => ["answered", 1e6]);
    sendMany(1);
    await clock.advance(60_000);
    sendMany(12_000);
    assert.equal(clock.pending, sent.length + 1);
    await clock.advance(2_000);
    assert.ok(sent.length - 1 >= rate * 2 && sent.length - 1 <= rate * 2.02 + 1, `${sent.length} at ${rate}`);
  }
});

for (const down of [["silent", 5_000], ["busy", 1]] as Reply[]) {
  test(`a ${down[0]} switch is probed until it returns, and its requests keep their attempts`, async () => {
    const { clock, target, logs, sent, sendMany, drain } = setUp(
      { inFlight: 20 },
      () => clock.now() < 600_000 ? down : ["answered", 100],
    );
    const requests = sendMany(200);
    await clock.advance(599_000);
    assert.notEqual(target.stats.breaker, "closed");
    assert.ok(sent.length > 500 && sent.length < 630, `${sent.length} were sent`);
    await drain();
    assert.ok(requests.every(({ doneAt }) => doneAt > 0 && doneAt < 607_000));
    assert.equal(requests.reduce((sum, { attempts }) => sum + attempts, 0), 4);
    assert.deepEqual([logs, target.stats.breaker, clock.pending], [["warn", "info"], "closed", 0]);
  });
}

test("a request that is never answered uses up its attempts and leaves the breaker closed", async () => {
  for (const others of [0, 1_000]) {
    const { logs, send, sendMany, drain } = setUp({ inFlight: 3 }, (id) => id ? ["answered", 100] : ["silent", 5_000]);
    const poison = send();
    sendMany(others);
    await drain();
    assert.deepEqual([poison.attempts, logs], [10, []]);
  }
});

test("an urgent request that always fails is not every probe", async () => {
  const { clock, send, sendMany } = setUp({}, (id) => id && clock.now() > 500 ? ["answered", 1] : ["busy", 1]);
  send(HIGH);
  const others = sendMany(9, LOW);
  await clock.advance(2_100);
  assert.ok(others.every(({ doneAt }) => doneAt > 0));
});

test("random loss among thousands in flight does not open the breaker", async () => {
  const random = seededRandom(7);
  const reply = (): Reply => random() < 0.04 ? ["silent", 5_000] : ["answered", Math.floor(random() * 100) * 10];
  const { logs, sendMany, drain } = setUp({ inFlight: 5_000 }, reply);
  const requests = sendMany(10_000);
  await drain();
  assert.ok(requests.filter(({ attempts }) => attempts > 0).length > 200);
  assert.deepEqual(logs, []);
});

test("the nodes' shares add up to the cluster's limit, and are never empty", () => {
  const { target } = setUp({ inFlight: 10, rate: 90 });
  const shares = [0, 1, 2].map((index) => (target.setShare(index, 3), target.stats.share));
  assert.deepEqual(shares, [{ inFlight: 4, rate: 30 }, { inFlight: 3, rate: 30 }, { inFlight: 3, rate: 30 }]);
  target.configure({ inFlight: 1 });
  assert.equal(target.stats.share.inFlight, 1);
  assert.throws(() => target.configure({ rate: 0 }), /rate of hlr.591 must be a number above 0, but is 0/);
});

test("a paused target sends nothing, and a raised limit acts at once", () => {
  const { target, sent, sendMany } = setUp({ inFlight: 2 });
  target.paused = true;
  sendMany(10);
  assert.equal(sent.length, 0);
  target.paused = false;
  assert.equal(sent.length, 2);
  target.configure({ inFlight: 7 });
  assert.equal(sent.length, 7);
});

test("waiters that release from inside admit do not recurse", () => {
  const { target } = setUp({ inFlight: 1 });
  target.paused = true;
  for (let count = 0; count < 50_000; count++) {
    const waiter = {
      priority: NORMAL as Priority,
      ticket: 0,
      admit: () => void target.release(waiter, "abandoned", 0),
    };
    target.enqueue(waiter);
  }
  target.paused = false;
  assert.ok(target.idle);
});

/** Requests that stay in flight until the test releases them. */
function held(target: Switch, count: number) {
  return Array.from({ length: count }, () => {
    const waiter = { priority: NORMAL as Priority, ticket: 0, sends: 0, admit: () => void waiter.sends++ };
    target.enqueue(waiter);
    return waiter;
  });
}

test("Retry-After puts off the next probe, until an operator changes probeEvery", async () => {
  const { clock, target } = setUp();
  for (const waiter of held(target, 5)) target.release(waiter, "busy", 0, 30_000);
  const [probe] = held(target, 1);
  await clock.advance(29_999);
  assert.equal(probe.sends, 0);
  await clock.advance(1);
  assert.equal(probe.sends, 1);
  target.release(probe, "busy", 0, 1e12);
  target.enqueue(probe);
  await clock.advance(60_000);
  assert.equal(probe.sends, 1);
  target.configure({ probeEvery: 500 });
  assert.equal(probe.sends, 2);
});

test("an absent device is an outage even for requests that were sent before its last answer", () => {
  const { target } = setUp();
  const [first, ...rest] = held(target, 6);
  target.release(first, "answered", 0);
  const counted = rest.map((waiter) => target.release(waiter, "absent", 0));
  assert.deepEqual([counted, target.stats.breaker], [[true, true, true, true, false], "open"]);
});

test("an accepted probe closes the breaker and keeps its slot", async () => {
  const { clock, target } = setUp({ inFlight: 5 });
  for (const waiter of held(target, 5)) target.release(waiter, "absent", 0);
  const waiters = held(target, 8);
  await clock.advance(1_000);
  const probe = waiters.find(({ sends }) => sends === 1)!;
  target.accepted(probe);
  assert.deepEqual([target.stats.breaker, target.stats.inFlight, target.stats.queued], ["closed", 5, 3]);
  target.release(probe, "answered", 60_000);
  assert.deepEqual([target.stats.inFlight, target.stats.queued], [5, 2]);
});

test("adopted requests hold slots beyond the limit, and are not sent", () => {
  const { target } = setUp({ inFlight: 2, rate: 1 });
  const adopted = [1, 2, 3].map(() => ({ priority: LOW as Priority, ticket: 0, admit: () => assert.fail("sent") }));
  for (const waiter of adopted) target.adopt(waiter);
  const [next] = held(target, 1);
  target.release(adopted[0], "answered", 0);
  assert.deepEqual([target.stats.inFlight, next.sends], [2, 0]);
  target.release(adopted[1], "answered", 0);
  assert.equal(next.sends, 1);
});
