// It needs root, iproute2 and nftables.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import process from "node:process";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

test("nodes leave a server that is cut off from its cluster, and nothing is lost or reordered", async () => {
  const script = fileURLToPath(new URL("network/isolated_server.ts", import.meta.url));
  const command = [process.execPath, ..."Deno" in globalThis ? ["run", "-A"] : [], script];
  const { stdout } = await promisify(execFile)("unshare", ["--net", "--mount", ...command]);
  assert.match(stdout, /nothing was lost/);
});
