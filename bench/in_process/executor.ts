// Async no-op tasks over 10,000 keys, in waves of 50,000. Needs `npm ci` in bench/.
import AsyncLock from "async-lock";
import fastq from "fastq";
import PQueue from "p-queue";
import { KeyedExecutor } from "../../runtime/executor/keyed_executor.ts";

const KEYS = Array.from({ length: 10_000 }, (_, index) => `key-${index}`);
const WAVE = 50_000;
const WAVES_PER_ROUND = 4;
const ROUNDS = 5;

type Task = () => Promise<void>;

/** Hands a task to one contender. A contender is made once and lives through all its rounds. */
type Add = (key: string, task: Task) => unknown;

/** One queue for each key, kept for good. That flatters the peers: a real service would have to drop idle ones. */
function perKey<Queue>(
  create: () => Queue,
  add: (queue: Queue, task: Task) => unknown,
): Add {
  const queues = new Map<string, Queue>();
  return (key, task) => {
    let queue = queues.get(key);
    if (queue === undefined) queues.set(key, queue = create());
    return add(queue, task);
  };
}

const CONTENDERS: Record<string, () => Add> = {
  "KeyedExecutor.execute": () => {
    const executor = new KeyedExecutor<string>();
    return (key, task) => executor.execute(key, task);
  },
  "KeyedExecutor.submit": () => {
    const executor = new KeyedExecutor<string>();
    return (key, task) => executor.submit(key, task);
  },
  "p-queue": () =>
    perKey(
      () => new PQueue({ concurrency: 1 }),
      (queue, task) => queue.add(task),
    ),
  "fastq": () =>
    perKey(
      () => fastq.promise((task: Task) => task(), 1),
      (queue, task) => queue.push(task),
    ),
  "async-lock": () => {
    const lock = new AsyncLock({ maxPending: Infinity });
    return (key, task) => lock.acquire(key, task);
  },
  "promise chain": () => {
    const tails = new Map<string, Promise<void>>();
    return (key, task) => tails.set(key, (tails.get(key) ?? Promise.resolve()).then(task));
  },
};

/** Resolves when every task of the wave has run, and rejects if one ran out of its key's order. */
function wave(name: string, add: Add): Promise<void> {
  const { promise, resolve, reject } = Promise.withResolvers<void>();
  const ran = new Int32Array(KEYS.length);
  let left = WAVE;
  for (let index = 0; index < WAVE; index++) {
    const key = index % KEYS.length;
    // deno-lint-ignore require-await
    add(KEYS[key]!, async () => {
      if (key + KEYS.length * ran[key]!++ !== index) {
        reject(new Error(`${name} broke the order of ${KEYS[key]}`));
      }
      if (--left === 0) resolve();
    });
  }
  return promise;
}

async function round(name: string, add: Add): Promise<number> {
  // Not timed: the first wave pays for collecting what the previous contender left behind.
  await wave(name, add);
  const start = performance.now();
  for (let count = 0; count < WAVES_PER_ROUND; count++) await wave(name, add);
  return WAVES_PER_ROUND * WAVE / (performance.now() - start) * 1000;
}

/** Tasks per second for each contender, one figure a round. They take turns, so that noise falls on all alike. */
export async function measure(): Promise<
  { name: string; perSecond: number[] }[]
> {
  const rows = Object.entries(CONTENDERS).map(([name, create]) => ({
    name,
    add: create(),
    perSecond: [] as number[],
  }));
  for (const { name, add } of rows) await round(name, add);
  for (let count = 0; count < ROUNDS; count++) {
    for (const { name, add, perSecond } of rows) {
      perSecond.push(await round(name, add));
    }
  }
  return rows.map(({ name, perSecond }) => ({ name, perSecond }));
}

if (import.meta.main) {
  for (const { name, perSecond } of await measure()) {
    const sorted = perSecond.toSorted((a, b) => a - b).map((rate) => Math.round(rate).toLocaleString("en"));
    console.log(
      `${name.padEnd(22)}${sorted[ROUNDS >> 1]!.padStart(11)} a second (${sorted[0]} to ${sorted.at(-1)})`,
    );
  }
}
