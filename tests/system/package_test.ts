import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { folderWith } from "../actors/folder.ts";
import { until } from "../support/until.ts";
import { copyOfCheckout, env, pack, ROOT, run, RUNTIME } from "./as_user.ts";

const RUN = RUNTIME === "deno" ? ["deno", "run", "-A"] : ["bun"];

const PROGRAM = `
import { defineMachineActor, start, ThreadPool } from "linefinder";
import { createMachine } from "xstate";
import { counter } from "./actors.ts";

const lamp = defineMachineActor({
  type: "lamp",
  machine: createMachine({ initial: "off", states: { off: { on: { press: "on" } }, on: {} } }),
});
await using node = await start({ actors: [counter, lamp] });
const count: number = await node.client.call(counter, "k", "add", 2);
await using pool = new ThreadPool<typeof import("./tasks.ts")>({ module: new URL("./tasks.ts", import.meta.url), size: 1 });
console.log(count, (await node.client.call(lamp, "k", "press")).value, await pool.run("double", 21));
`;
const MISTAKE = `
import type { Client } from "linefinder";
import { counter } from "./actors.ts";
export const add = (client: Client) => client.call(counter, "k", "subtract", 2);
`;

/** Its first attempt never yields, so it ends only if the watchdog's thread kills the worker, and that is restarted. */
const STUCK = `
import { existsSync, writeFileSync } from "node:fs";
import { defineActor } from "linefinder";

export const counter = defineActor({
  type: "counter",
  state: () => ({}),
  commands: {
    add(_, amount: number) {
      if (existsSync("tried")) return amount;
      writeFileSync("tried", "");
      while (true);
    },
  },
});
`;

const NOTES = `
import { defineActor } from "linefinder";

export const note = defineActor({
  type: "note",
  state: () => ({ text: "" }),
  history: "1 day",
  commands: {
    write: (ctx, text: string) => (ctx.state.text = text).length,
    dictate: async (ctx) => ctx.state.text = await ctx.waitFor("text"),
  },
});
`;

async function tryAsUser(spec: string, more?: (cwd: string) => Promise<void>) {
  using user = folderWith({
    "program.ts": PROGRAM,
    "mistake.ts": MISTAKE,
    "notes.ts": NOTES,
    "client.mjs": readFileSync(new URL("client_on_node.mjs", import.meta.url), "utf8"),
    "stuck.ts": STUCK,
    "stuck.json": JSON.stringify({ actors: ["stuck.ts"], timeout: "1s", limits: { leaseMs: 3_000 } }),
    "tasks.ts": "export const double = (n: number) => 2 * n;",
  });
  const cwd = user.path;
  user.write("package.json", '{ "type": "module" }');
  await run(cwd, "npm", "install", "--prefer-offline", spec);
  // A second install must not prune the server binary.
  const { xstate } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).dependencies;
  await run(cwd, "npm", "install", "--prefer-offline", `xstate@${xstate}`);
  const linefinder = ["npx", "--no", "linefinder"];

  await run(cwd, ...linefinder, "init");
  await run(cwd, ...RUNTIME === "deno" ? ["deno", "test", "-A"] : ["bun", "test"]);
  assert.equal(await run(cwd, ...RUN, "program.ts"), "2 on 42\n");

  const tsc = "tsc --noEmit --strict --module nodenext --target esnext --allowImportingTsExtensions --types node";
  const check = RUNTIME === "deno" ? ["deno", "check"] : tsc.split(" ");
  await run(cwd, ...check, "program.ts", "actors_test.ts");
  await assert.rejects(run(cwd, ...check, "mistake.ts"), /"subtract"/);

  const demo = await run(cwd, ...linefinder, "demo", "--subscribers", "200", "--latency", "0..10", "--json");
  const { total, failed, mismatches } = JSON.parse(demo);
  assert.deepEqual({ total, failed, mismatches }, { total: 200, failed: 0, mismatches: 0 });
  await tryServe(cwd, ["--actors", "actors.ts", "--actors", "notes.ts"], async (nats) => {
    assert.equal(await run(cwd, "node", "client.mjs", nats), "node is served\n");
  });
  await more?.(cwd);
}

/** Much is loaded only when it is first used, and in a checkout every development package is at hand too. */
function checkWhatTheBuildLoads(home: string) {
  const { dependencies } = JSON.parse(readFileSync(join(home, "package.json"), "utf8"));
  const programs = [];
  for (const name of readdirSync(join(home, "dist"), { recursive: true, encoding: "utf8" })) {
    if (!name.endsWith(".js") || name.includes("/console/") || name.includes("node_modules")) continue;
    const file = join(home, "dist", name);
    const code = readFileSync(file, "utf8").replace(/\/\*\*[^]*?\*\/|`import [^`]*`/g, "");
    for (
      const [, specifier] of code.matchAll(/(?:^(?:import |(?:import|export) [^;"]* from )|\bimport\()"([^"]+)"[;,)]/gm)
    ) {
      const found = specifier.startsWith(".")
        ? existsSync(join(dirname(file), specifier))
        : specifier.startsWith("node:") || /^(@[^/]+\/)?[^/]+/.exec(specifier)![0] in dependencies;
      assert.ok(found, `${name} imports ${specifier}, which the package does not bring`);
    }
    for (const [, program] of code.matchAll(/ownModule\("([^"]+)"/g)) {
      assert.ok(existsSync(join(dirname(file), `${program}.js`)), `${name} starts ${program}, which is not built`);
      programs.push(program);
    }
  }
  assert.ok(programs.includes("./sqlite_worker"), String(programs));
}

async function tryServe(cwd: string, more: string[], meanwhile?: (nats: string) => Promise<void>) {
  const flags = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", ...more];
  const serve = execFile("node", ["node_modules/.bin/linefinder", "serve", ...flags], { cwd, env });
  const exited = new Promise((resolve) => serve.on("exit", resolve));
  let log = "";
  serve.stderr!.on("data", (text) => log += text);
  try {
    await until("the node", () => log.includes("Linefinder is ready") || serve.exitCode !== null);
    const [nats, page] = ["nats", "http"].map((scheme) =>
      log.match(`${scheme}://127.0.0.1:\\d+`)?.[0] ?? assert.fail(log)
    );
    assert.equal(
      await run(cwd, "npx", "--no", "linefinder", "call", "--nats", nats, "counter", "k", "add", "3"),
      "3\n",
    );
    assert.match(await (await fetch(page)).text(), /<title>.*Linefinder/);
    await meanwhile?.(nats);
  } finally {
    // Deno's `child.kill` would report the signal in place of the exit code.
    if (serve.exitCode === null) process.kill(serve.pid!, "SIGTERM");
    await exited;
  }
  assert.equal(await exited, 0, log);
  return log;
}

test("a packed tarball installs, type-checks and runs outside the checkout", async () => {
  using copy = copyOfCheckout();
  await tryAsUser(await pack(copy.path), async (cwd) => {
    checkWhatTheBuildLoads(join(cwd, "node_modules/linefinder"));
    const log = await tryServe(cwd, ["--config", "stuck.json", "--workers", "1", "--watch"]);
    assert.match(log, /a turn has blocked the event loop[^]*a worker has ended/);
  });
});

test("a git URL installs, type-checks and runs outside the checkout", async () => {
  using copy = copyOfCheckout();
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"];
  for (const args of [["init"], ["add", "."], ["commit", "-m", "Copy"]]) await run(copy.path, ...git, ...args);
  await tryAsUser(`git+${pathToFileURL(copy.path)}`);
});
