import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { Mailbox } from "../../runtime/scheduling/mailbox.ts";
import { HIGH, LOW, NORMAL, type Priority, STARVATION_BOUND } from "../../runtime/scheduling/priority.ts";
import { Supervisor } from "../../runtime/scheduling/supervisor.ts";

class Box extends Mailbox<{ priority: Priority }> {}

function setUp(sizes = {}, work = (_box: Box) => {}) {
  const clock = new VirtualClock();
  const started: Box[] = [];
  const dormant: Box[] = [];
  const supervisor = new Supervisor<Box>({
    ...{ core: 1, max: 1, keepAlive: 1_000, capacity: 100, block: 4, clock, ...sizes },
    run: (box) => (started.push(box), work(box)),
    onDormant: (box) => dormant.push(box),
  });
  const add = (priority: Priority = NORMAL, box = new Box()) => (supervisor.add(box, { priority }), box);
  const finish = (box: Box) => (box.shift(), supervisor.next(box));
  return { clock, supervisor, started, dormant, add, finish };
}

test("a parked key frees its executor, holds its later items and is woken in place of run", async () => {
  const { clock, supervisor, started, add, finish } = setUp();
  const [first, second] = [add(), add()];
  assert.equal(started.length, 0);
  await clock.advance(0);
  supervisor.park(first);
  add(NORMAL, first);
  await clock.advance(0);
  let woken = 0;
  supervisor.resume(first, () => woken++);
  await clock.advance(0);
  assert.deepEqual([started.length, woken], [2, 0]);
  finish(second);
  await clock.advance(0);
  assert.deepEqual([started.length, woken, finish(first), finish(first)], [2, 1, true, false]);
});

test("a retry keeps its priority", async () => {
  const { clock, supervisor, started, add, finish } = setUp();
  const urgent = add(HIGH);
  add(), add();
  await clock.advance(0);
  supervisor.park(urgent);
  await clock.advance(0);
  supervisor.resume(urgent, () => started.push(urgent));
  finish(started[1]);
  await clock.advance(0);
  assert.equal(started[2], urgent);
});

test("a low key runs within the bound while high ones saturate the pool", async () => {
  const { clock, started, add, finish } = setUp({}, (box) => void finish(box));
  const low = add(LOW);
  for (let count = 0; count < 500; count++) add(HIGH), add(NORMAL);
  await clock.advance(0);
  assert.equal(started.indexOf(low), STARVATION_BOUND);
});

test("an evicted key frees its executor and is heard of no more", async () => {
  const { clock, supervisor, started, dormant, add, finish } = setUp();
  const [running, ready] = [add(), add(), add()];
  await clock.advance(0);
  supervisor.evict(running);
  supervisor.evict(ready);
  assert.equal(finish(running), false);
  await clock.advance(0);
  assert.deepEqual([started.length, started.includes(ready), dormant.length], [2, false, 0]);
  assert.equal(supervisor.stats.waiting, 1);
});

test("an endless synchronous chain neither recurses nor shuts out input and output", async () => {
  let ran = 0;
  const { clock, add, finish } = setUp({}, (box) => {
    do if (++ran < 100_000) add(); while (finish(box));
  });
  add();
  await new Promise((resolve) => setTimeout(resolve));
  assert.ok(ran > 0 && ran < 100_000, `${ran} ran before a timer could`);
  assert.ok(await clock.until(() => ran === 100_000, 0));
});

test("slow synchronous items step aside sooner than quick ones", async () => {
  let ran = 0;
  const { clock, add, finish } = setUp({}, (box) => void (ran++, finish(box)));
  clock.monotonic = () => ran;
  for (let count = 0; count < 1_000; count++) add();
  await new Promise((resolve) => setTimeout(resolve));
  assert.ok(ran > 0 && ran < 100, `${ran} ran before a timer could`);
  assert.ok(await clock.until(() => ran === 1_000, 0));
});
