// Follows docs/tutorial.md from its first block to its last. A block that names a file is written to it, and a comment
// in a shell block is what the command before it must print.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { folderWith } from "../actors/folder.ts";
import { readPage } from "../docs/pages.ts";
import { freePorts } from "../support/ports.ts";
import { until } from "../support/until.ts";
import { copyOfCheckout, env, pack, ROOT, run, RUNTIME } from "./as_user.ts";

/** Starts the command in a terminal of its own, and gives what presses Ctrl-C there. */
async function serve(command: string, cwd: string, http: string) {
  const addresses = { LINEFINDER_HTTP: http, LINEFINDER_LISTEN: "127.0.0.1:0" };
  const terminal = spawn("bash", ["-c", command], { cwd, env: { ...env, ...addresses }, detached: true });
  let [log, ended] = ["", false];
  terminal.stderr.on("data", (text) => log += text);
  // The node shares the pipe, so this comes only once the node has ended too.
  const closed = new Promise((resolve) => terminal.on("close", resolve)).then(() => ended = true);
  await until("the node", () => log.includes("Linefinder is ready") || ended);
  assert.ok(!ended, log);
  return async () => {
    if (!ended) process.kill(-terminal.pid!, "SIGINT");
    await closed;
  };
}

test("the tutorial works as it is written", async () => {
  using checkout = copyOfCheckout();
  using home = folderWith();
  const http = `127.0.0.1:${(await freePorts(1))[0]}`;
  const changes = {
    "/path/to/linefinder-0.1.0.tgz": `--prefer-offline ${await pack(checkout.path)}`,
    // The checkout has both runtimes already, and they are large.
    "npm install bun": `ln -s ${join(ROOT, "node_modules/.bin", RUNTIME)} node_modules/.bin/`,
    "npx bun test": RUNTIME === "deno" ? "npx deno test -A" : "npx bun test",
    "127.0.0.1:8422": http,
  };
  const project = join(home.path, "tickets");
  const printed: string[] = [];
  let stop: (() => Promise<void>) | undefined;
  try {
    for (const [index, { language, code }] of readPage("docs/tutorial.md").blocks.entries()) {
      const text = Object.entries(changes).reduce((text, [from, to]) => text.replaceAll(from, to), code);
      if (language.startsWith("ts ")) {
        home.write(join("tickets", language.slice("ts ".length)), code);
      } else if (text.includes("linefinder serve")) {
        await stop?.();
        stop = await serve(text, project, http);
      } else {
        const output = await run(index === 0 ? home.path : project, "bash", "-ec", text);
        const promised = Array.from(text.matchAll(/^# (.*)/gm), ([, line]) => line);
        if (promised.length > 0) assert.equal(output, promised.join(""));
        printed.push(...promised);
      }
    }
  } finally {
    await stop?.();
  }
  assert.ok(printed.includes('"paid"'), "the booking was not followed to its end");

  const tsc = "tsc --noEmit --strict --module nodenext --target esnext --allowImportingTsExtensions --types node";
  await run(project, ...RUNTIME === "deno" ? ["deno", "check"] : tsc.split(" "), "actors_test.ts");
});
