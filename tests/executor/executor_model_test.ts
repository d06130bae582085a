import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { type Overflow, OVERFLOWS } from "../../runtime/executor/executor_options.ts";
import { KeyedExecutor } from "../../runtime/executor/keyed_executor.ts";
import { PRIORITY_NAMES } from "../../runtime/scheduling/priority.ts";

/** The model is what a caller can see: which tasks are pending, which are running, and each key's last start. */
async function exercise(overflow: Overflow, seed: number) {
  const random = seededRandom(seed);
  const below = (limit: number) => Math.floor(random() * limit);
  const check = (holds: boolean, what: string) => assert.ok(holds, `${what} (seed ${seed})`);
  const clock = new VirtualClock();
  const max = 2 + below(3), capacity = below(6);
  const executor = new KeyedExecutor<number>({ core: 1, max, capacity, keyCapacity: 1 + below(4), overflow, clock });
  const pending = new Map<number, { key: number; controller: AbortController }>();
  const running = new Map<number, () => void>();
  const lastStarted = [-1, -1, -1, -1, -1, -1];
  const faults: string[] = [];
  let submitted = 0, started = 0, everPaused = false;

  function submit() {
    const id = submitted++, key = below(6), controller = new AbortController();
    const task = () => {
      if (running.has(key) || lastStarted[key] >= id || !pending.has(id)) faults.push(`task ${id} ran out of turn`);
      lastStarted[key] = id;
      started++;
      if (random() < 0.3) return id;
      return new Promise((resolve) => running.set(key, () => (running.delete(key), resolve(id))));
    };
    pending.set(id, { key, controller });
    executor.submit(key, task, { priority: PRIORITY_NAMES[below(3)], signal: controller.signal }).then(
      (result) => result === id || faults.push(`task ${id} got another's result`),
      ({ name }) => name === "AbortError" || (name === "OverflowError" && overflow !== "wait") || faults.push(name),
    ).finally(() => pending.delete(id));
  }

  for (let step = 0; step < 150; step++) {
    const roll = random();
    if (roll < 0.5) submit();
    else if (roll < 0.8) [...running.values()][below(running.size)]?.();
    else if (roll < 0.86) [...pending.values()][below(pending.size)]?.controller.abort();
    else if (roll < 0.89) executor.remove(below(6));
    else if (roll < 0.92) executor.configure({ core: 1 + below(max), keyCapacity: 1 + below(4) });
    else if (roll < 0.93) everPaused = true, executor.pause();
    else executor.resume();
    if (random() < 0.5) continue;
    await clock.advance(0);
    const { waiting, blocked, active, completed, failed, dropped, paused } = executor.stats;
    check(waiting + blocked + active + completed + failed + dropped === submitted, "every task is counted once");
    check(active === running.size && active + completed + failed === started, "the counts match what ran");
    check(active <= max || overflow === "caller-runs", "at most max run");
    check(waiting <= capacity + (everPaused ? max : 0), "at most capacity wait");
    check(paused || active > 0 || pending.size === 0, "no task waits in an idle pool");
  }

  let idle = false;
  executor.shutdown().then(() => idle = true);
  for (let round = 0; round <= submitted && !idle; round++) {
    running.forEach((end) => end());
    await clock.advance(0);
  }
  assert.deepEqual({ idle, pending: pending.size, faults }, { idle: true, pending: 0, faults: [] }, `seed ${seed}`);
}

for (const overflow of OVERFLOWS) {
  test(`under ${overflow}, random use keeps order and bounds and settles every task`, async () => {
    for (let seed = 1; seed <= 40; seed++) await exercise(overflow, seed);
  });
}
