import assert from "node:assert/strict";
import { test } from "node:test";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { NORMAL, type Priority } from "../../runtime/scheduling/priority.ts";
import type { AttemptResult } from "../../runtime/switches/switch.ts";
import { Switches } from "../../runtime/switches/switches.ts";
import { line, startExchange } from "../operations/exchange.ts";
import { range } from "../support/bed.ts";

/** Each has a mean of 50 ms. */
const ANSWER_TIMES: Record<string, (random: () => number) => number> = {
  "constant": () => 50,
  "even from 0 to 100 ms": (random) => 100 * random(),
  "exponential": (random) => -50 * Math.log(1 - random()),
  "mostly 10 ms, one in ten 410 ms": (random) => random() < 0.1 ? 410 : 10,
};

/** Nodes with endless work for one device, which works on `capacity` requests and queues or refuses the rest. */
function setUp({ capacity = 40, answerMs = ANSWER_TIMES.exponential, nodes = 1, inFlight = 5_000, refuses = false }) {
  const clock = new VirtualClock();
  const random = seededRandom(1);
  const device = { capacity, slowness: 1, working: 0, queue: [] as (() => void)[] };
  function work() {
    while (device.working < device.capacity && device.queue.length > 0) {
      const answer = device.queue.shift()!;
      device.working++;
      clock.after(device.slowness * answerMs(random), () => {
        device.working--;
        work();
        answer();
      });
    }
  }
  const targets = range(nodes).map((index) => {
    const switches = new Switches(clock, () => {});
    switches.configure([{ device: { adaptive: true, inFlight, probeEvery: 10 } }], []);
    switches.share(index, nodes);
    const target = switches.of("device");
    for (const _ of range(1_000)) {
      const waiter = { priority: NORMAL as Priority, ticket: 0, admit: () => admit() };
      const admit = () => {
        const sentAt = clock.monotonic();
        const end = (result: AttemptResult) => {
          target.release(waiter, result, clock.monotonic() - sentAt);
          target.enqueue(waiter);
        };
        if (refuses && device.working >= device.capacity) {
          clock.after(5, () => end("busy"));
        } else {
          device.queue.push(() => end("answered"));
          work();
        }
      };
      target.enqueue(waiter);
    }
    return target;
  });
  /** Runs for a while, and gives how busy the device was and its longest queue, as parts of its capacity. */
  function watch(seconds: number) {
    let [busy, queued] = [0, 0];
    for (const _ of range(seconds * 100)) {
      let due = false;
      clock.after(10, () => due = true);
      while (!due) clock.tick();
      busy += Math.min(1, device.working / device.capacity) / (seconds * 100);
      queued = Math.max(queued, device.queue.length / device.capacity);
    }
    return { busy, queued };
  }
  return { device, targets, watch };
}

function assertWellFed({ busy, queued }: { busy: number; queued: number }) {
  assert.ok(busy >= 0.85 && queued <= 3, `${busy} busy, with ${queued} times the capacity queued`);
}

for (const [name, answerMs] of Object.entries(ANSWER_TIMES)) {
  for (const nodes of [1, 3]) {
    test(`${nodes} adaptive nodes keep a device busy as its capacity halves and returns: ${name}`, () => {
      const { device, watch } = setUp({ answerMs, nodes, capacity: 60 });
      assert.ok(watch(8).queued <= 3);
      assertWellFed(watch(20));
      device.capacity = 30;
      watch(2);
      assertWellFed(watch(20));
      device.capacity = 60;
      watch(3);
      assertWellFed(watch(10));
    });
  }
}

test("a device that becomes slower for each request is not starved", () => {
  const { device, watch } = setUp({});
  watch(10);
  device.slowness = 4;
  assertWellFed(watch(60));
});

test("a device that grows fiftyfold is found again within 40 answer times", () => {
  const { device, watch } = setUp({ capacity: 10, answerMs: ANSWER_TIMES.constant });
  watch(10);
  device.capacity = 500;
  watch(2);
  assertWellFed(watch(0.1));
});

test("a device that refuses what it cannot work on is kept busy, at a limit near its capacity", () => {
  const { targets: [target], watch } = setUp({ refuses: true, capacity: 40 });
  watch(5);
  const { busy } = watch(20);
  assert.ok(busy >= 0.85 && target.stats.allowed <= 80, `${busy} busy, at a limit of ${target.stats.allowed}`);
});

test("inFlight is the ceiling, and a device with no queue stays at it", () => {
  const { targets: [target], watch } = setUp({ capacity: 100, inFlight: 50, answerMs: ANSWER_TIMES.constant });
  assert.deepEqual([target.stats.allowed, target.stats.limitedBy], [2, "adaptive"]);
  watch(3);
  assert.equal(watch(20).busy.toFixed(3), "0.500");
  assert.deepEqual([target.stats.allowed, target.stats.limitedBy], [50, "inFlight"]);
});

test("status gives the limit in force and the one that is reached, and set changes both", async () => {
  await using exchange = await startExchange(1, { switches: { "north.1": { adaptive: true, timeout: "1 hour" } } });
  await exchange.device("north.1");
  await Promise.all(range(20).map((key) => exchange.client.send(line, `k${key}`, "dial", "north.1")));
  const set = (limits: object) => exchange.ask("set", { switch: "north.1", limits });
  const look = async () => {
    const { switches } = await exchange.status(({ switches: [each] }) => each?.inFlight + each?.queued === 20);
    return [switches[0].adaptive, switches[0].allowed, switches[0].limitedBy];
  };
  assert.deepEqual(await look(), [true, 2, "adaptive"]);
  await set({ adaptive: "false", inFlight: 5 });
  assert.deepEqual(await look(), [false, 5, "inFlight"]);
  await set({ inFlight: 100, rate: 0.001 });
  assert.deepEqual(await look(), [false, 100, "rate"]);
  await assert.rejects(set({ adaptive: 1 }), /adaptive must be true or false/);
});
