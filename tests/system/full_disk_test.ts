// The embedded server on a small file system of the test's own, which another writer fills. Mounting it needs root.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { appendFileSync, mkdtempSync, rmSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { launch } from "../../adapters/start.ts";
import { ledger } from "../faults/actors.ts";
import { spawnNode } from "../support/serve.ts";
import { until } from "../support/until.ts";

const MB = 2 ** 20;

function smallDisk() {
  const path = mkdtempSync(join(tmpdir(), "linefinder-disk-"));
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=96m", "tmpfs", path]);
  const [data, filler] = [join(path, "data"), join(path, "filler")];
  const logged: string[] = [];
  const log = (level: string, ...line: unknown[]) => void (level === "error" && logged.push(JSON.stringify(line)));
  return {
    data,
    start: () => launch({ data, actors: [ledger], partitions: 2, log }),
    named: () =>
      until("word of the disk", () => logged.some((line) => /disk .* is full/.test(line) && line.includes(data))),
    fill(leaveBytes = 0) {
      const { bavail, bsize } = statfsSync(path);
      try {
        appendFileSync(filler, new Uint8Array(bavail * bsize - leaveBytes));
      } catch (error) {
        // The server has taken some of it meanwhile.
        assert.equal((error as { code?: string }).code, "ENOSPC");
      }
    },
    free: () => rmSync(filler),
    [Symbol.dispose]() {
      execFileSync("umount", ["--lazy", path]);
      rmSync(path, { recursive: true });
    },
  };
}

test("a disk that fills up is named, and work goes on with nothing lost once there is room", async () => {
  using disk = smallDisk();
  await using node = await disk.start();
  await node.client.call(ledger, "a", "note", "before");
  disk.fill();
  const during = node.client.call(ledger, "a", "note", "x".repeat(100_000));
  await disk.named();
  await assert.rejects(node.broker.append("lf.report.x", new Uint8Array(100_000)));
  disk.free();
  assert.equal(await during, 2);
  assert.equal(await node.client.call(ledger, "a", "note", "after"), 3);
  await until("readiness", () => node.node.ready);
});

test("a start on a full disk names it and waits, on a new folder as on an old one", async () => {
  for (const old of [false, true]) {
    using disk = smallDisk();
    if (old) {
      await using node = await disk.start();
      await node.client.call(ledger, "a", "note", "before");
    }
    disk.fill();
    const starting = disk.start();
    await disk.named();
    disk.free();
    await using node = await starting;
    assert.equal(await node.client.call(ledger, "a", "note", "after"), old ? 2 : 1);
  }
});

test("a store that was sized on a crowded disk grows once there is room", async () => {
  using disk = smallDisk();
  disk.fill(10 * MB);
  await using node = await disk.start();
  const append = () =>
    node.broker.append("lf.report.x", new Uint8Array(MB / 8)).then(() => true, (error) => error.kind);
  await until("a full store", async () => await append() === "full");
  await disk.named();
  disk.free();
  await until("room in the store", async () => await append() === true);
  assert.equal(await node.client.call(ledger, "a", "note", "after"), 1);
});

test("serve on a full disk says so, and stops when it is asked to", async () => {
  using disk = smallDisk();
  disk.fill();
  await using node = spawnNode({ data: disk.data, listen: "127.0.0.1:0" });
  await node.logs(/disk that holds the data folder is full/);
  assert.equal(await node.stop("SIGTERM"), 2);
});
