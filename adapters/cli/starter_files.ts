const ACTORS = `import { defineActor, TerminalError } from "linefinder";

/** There is one counter for each key. It starts again from zero after 30 idle days. */
export const counter = defineActor({
  type: "counter",
  state: () => ({ count: 0 }),
  commands: {
    add(ctx, amount: number) {
      // A TerminalError fails the command at once. Any other error is retried.
      if (!Number.isInteger(amount)) throw new TerminalError("the amount must be a whole number");
      ctx.schedule("idle", { after: "30 days", command: "reset" });
      ctx.state.count += amount;
      return ctx.state.count;
    },
    reset: (ctx) => ctx.clear(),
  },
});
`;

const TEST = `import assert from "node:assert/strict";
import { test } from "node:test";
import { startTest } from "linefinder/testing";
import { counter } from "./actors.ts";

test("a counter survives a crash, and starts again after 30 idle days", async () => {
  await using t = await startTest({ actors: [counter] });
  assert.equal(await t.client.call(counter, "visits", "add", 2), 2);

  t.crash();
  await t.restart();
  assert.equal(await t.client.call(counter, "visits", "add", 3), 5);

  await t.advance("30 days");
  assert.deepEqual(await t.client.state(counter, "visits"), { count: 0 });
});
`;

const CONFIG = `# The files whose exported actor types \`linefinder serve\` runs.
actors = ["actors.ts"]

# With no server named here, the node starts its own and keeps the data in linefinder-data.
# nats = "nats://127.0.0.1:4222"
`;

/** The files of a new project, by name. `test` is the shell command that runs its test. */
export function starterFiles(test: string): Record<string, string> {
  const manifest = { private: true, type: "module", scripts: { start: "linefinder serve", test } };
  return {
    "actors.ts": ACTORS,
    "actors_test.ts": TEST,
    "linefinder.toml": CONFIG,
    "package.json": `${JSON.stringify(manifest, null, 2)}\n`,
    ".gitignore": "node_modules/\nlinefinder-data/\n",
  };
}
