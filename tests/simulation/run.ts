// Runs many seeds of the simulation: npm run simulate -- --seeds 10000 --from 1
// With --disk, they are power cuts and flipped bits.
import process from "node:process";
import { parseArgs } from "node:util";
import { simulateDiskFault } from "./disk_faults.ts";
import { simulate } from "./simulate.ts";

const { values } = parseArgs({
  options: {
    seeds: { type: "string", default: "2000" },
    from: { type: "string", default: "1" },
    disk: { type: "boolean" },
    trace: { type: "boolean" },
  },
});
const [seeds, from] = [Number(values.seeds), Number(values.from)];
if (!Number.isSafeInteger(seeds) || !Number.isSafeInteger(from) || seeds < 1) {
  console.error("--seeds and --from must be whole numbers, and --seeds at least 1");
  process.exit(2);
}

let seed = from;
let failures = 0;
const fail = (error: unknown) => {
  failures++;
  console.error(error instanceof Error && error.message.startsWith("seed") ? error.message : error);
};
process.on("unhandledRejection", (cause) => fail(new Error(`an unhandled rejection in seed ${seed}`, { cause })));
for (; seed < from + seeds; seed++) {
  await (values.disk ? simulateDiskFault : simulate)(seed, { trace: values.trace ? console.log : undefined }).catch(
    fail,
  );
  if ((seed - from + 1) % 1_000 === 0) console.error(`${seed - from + 1} seeds run`);
}
console.log(`${seeds} seeds from ${from}: ${failures} failed`);
process.exitCode = failures === 0 ? 0 : 1;
