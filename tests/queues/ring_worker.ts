// A producer or a consumer for the ring's tests. It mixes single, batch, blocking and awaited calls at random.
import { parentPort, workerData } from "node:worker_threads";
import { seededRandom } from "../../runtime/base/random.ts";
import { SharedRing } from "../../runtime/queues/shared_ring.ts";

const { role, buffer, wait, seed, first, count } = workerData;
const ring = new SharedRing({ buffer, wait });
const random = seededRandom(seed);

/** Gives how many items the ring accepted. */
async function produce() {
  let sent = 0;
  try {
    while (sent < count) {
      const roll = random();
      if (roll < 0.3) {
        sent += ring.offerAll(Array.from({ length: Math.min(9, count - sent) }, (_, index) => first + sent + index));
        continue;
      }
      if (roll < 0.4) await ring.put(first + sent);
      else ring.putSync(first + sent);
      sent++;
    }
  } catch (error) {
    if (error.name !== "ClosedError") throw error;
  }
  return sent;
}

async function consume() {
  const [got, batch] = [[], new Float64Array(7)];
  try {
    while (true) {
      const roll = random();
      if (roll < 0.3) got.push(...batch.subarray(0, ring.drainInto(batch)));
      else got.push(roll < 0.4 ? await ring.take() : ring.takeSync());
    }
  } catch (error) {
    if (error.name !== "ClosedError") throw error;
  }
  return got;
}

function timeOut() {
  ring.putSync(1);
  return [() => ring.putSync(2, 5), () => ring.takeSync(5), () => ring.takeSync("5ms")].map((call) => {
    try {
      return call();
    } catch (error) {
      return error.name;
    }
  });
}

parentPort.postMessage(await { produce, consume, timeOut }[role]());
