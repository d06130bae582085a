import assert from "node:assert/strict";
import { test } from "node:test";
import { seededRandom } from "../../runtime/base/random.ts";
import { phaseName } from "../../runtime/scheduling/lifecycle.ts";
import { Mailbox } from "../../runtime/scheduling/mailbox.ts";
import { OVERTAKING_BOUND, type Priority } from "../../runtime/scheduling/priority.ts";
import { WorkPool } from "../../runtime/scheduling/work_pool.ts";

type Item = { priority: Priority };
type Key = { mailbox: Mailbox<Item>; items: Item[]; state: string; level: number; since: number; used: number };

const BLOCK = 3;
const newKey = (): Key => ({ mailbox: new Mailbox(), items: [], state: "dormant", level: 1, since: 0, used: 0 });
const priorityOf = ({ items }: Key) => Math.min(...items.map(({ priority }) => priority));
const isQueued = ({ state }: Key) => state === "ready" || state === "resuming";

/** Runs are too short for starvation to come into play, which has a test of its own. */
function compareWithModel(seed: number) {
  const random = seededRandom(seed);
  const pool = new WorkPool<Mailbox<Item>>();
  const keys = Array.from({ length: 5 }, newKey);
  const equal = (got: unknown, wanted: unknown) => assert.deepEqual(got, wanted, `seed ${seed}`);
  const queue = () => keys.filter(isQueued).sort((a, b) => a.level - b.level || a.since - b.since);
  for (let since = 0; since < 100; since++) {
    const index = Math.floor(random() * keys.length);
    const key = keys[index];
    const enqueue = (state: string) => Object.assign(key, { state, level: priorityOf(key), since });
    const roll = random();
    if (roll < 0.3) {
      key.items.push({ priority: Math.floor(random() * 3) as Priority });
      pool.add(key.mailbox, key.items.at(-1)!);
      if (key.state === "dormant") enqueue("ready");
      else if (isQueued(key) && priorityOf(key) < key.level) enqueue(key.state);
    } else if (roll < 0.5) {
      const [first] = queue();
      assert.equal(pool.take(), first?.mailbox, `seed ${seed}`);
      if (first) Object.assign(first, { state: "running", used: 0 });
    } else if (roll < 0.53) {
      pool.evict(key.mailbox);
      pool.resume(key.mailbox, () => {});
      equal(pool.release(key.mailbox), false);
      keys[index] = newKey();
    } else if (key.state === "parked") {
      pool.resume(key.mailbox, () => {});
      enqueue("resuming");
    } else if (key.state === "running" && roll < 0.62) {
      pool.park(key.mailbox);
      key.state = "parked";
    } else if (key.state === "running") {
      assert.equal(key.mailbox.shift(), key.items.shift(), `seed ${seed}`);
      const goesOn = key.items.length > 0 && ++key.used < BLOCK &&
        queue().every(({ level }) => level >= priorityOf(key));
      equal(pool.mayContinue(key.mailbox, BLOCK), goesOn);
      if (!goesOn) {
        equal(pool.release(key.mailbox), enqueue(key.items.length ? "ready" : "dormant").state === "dormant");
      }
    }
    for (const { mailbox, state, items } of keys) {
      const name = state === "dormant" || state === "ready" ? state : "in progress";
      equal([phaseName(mailbox.phase), mailbox.size, mailbox.size === 0], [name, items.length, state === "dormant"]);
    }
    const count = (wanted: string) => keys.filter(({ state }) => state === wanted).length;
    equal(
      [pool.ready, pool.running, pool.parked, pool.items],
      [queue().length, count("running"), count("parked"), keys.flatMap(({ items }) => items).length],
    );
  }
}

test("the work pool agrees with a plain model", () => {
  for (let seed = 1; seed <= 150; seed++) compareWithModel(seed);
});

test("a step that the lifecycle does not allow is named", () => {
  assert.throws(() => new WorkPool().park(new Mailbox()), /cannot park while it is dormant/);
});

/** A pool with one key that is ready, and others that were parked in the middle of an item and resumed after it. */
function withResumed(count: number) {
  const pool = new WorkPool<Mailbox<Item>>();
  const [fresh, ...resumed] = Array.from({ length: count + 1 }, () => new Mailbox<Item>());
  for (const mailbox of resumed) {
    pool.add(mailbox, { priority: 1 });
    pool.park(pool.take()!);
  }
  pool.add(fresh, { priority: 1 });
  for (const mailbox of resumed) pool.resume(mailbox, () => {}, true);
  return { pool, fresh, resumed };
}

test("keys in the middle of an item go ahead of their equals, in order, but only so many in a row", () => {
  const { pool, fresh, resumed } = withResumed(OVERTAKING_BOUND + 2);
  for (const mailbox of resumed.toSpliced(OVERTAKING_BOUND, 0, fresh)) assert.equal(pool.take(), mailbox);
});

test("a key that has gone ahead passes no higher key, and queues again for its next item", () => {
  const { pool, resumed: [resumed] } = withResumed(1);
  const urgent = new Mailbox<Item>();
  pool.add(urgent, { priority: 0 });
  pool.add(resumed, { priority: 1 });
  assert.equal(pool.take(), urgent);
  assert.equal(pool.take(), resumed);
  resumed.shift();
  assert.equal(pool.mayContinue(resumed, BLOCK), false);
});
