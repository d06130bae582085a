import assert from "node:assert/strict";
import { randomInt } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { DatabaseSync } from "node:sqlite";
import { spawnTethered } from "../../adapters/nats/server_process.ts";
import { OsmoControl } from "../../adapters/switches/osmo_control.ts";
import { systemClock } from "../../runtime/base/clock.ts";
import { until } from "./until.ts";

const CONTROL_PORT = 4259;

/** Debian's osmo-hlr with an empty database. Its ports are fixed, so it gets a loopback address of its own. */
export async function startOsmoHlr() {
  const folder = mkdtempSync(join(tmpdir(), "linefinder-hlr-"));
  const host = `127.${randomInt(1, 255)}.${randomInt(1, 255)}.${randomInt(1, 255)}`;
  const [config, database] = [join(folder, "hlr.cfg"), join(folder, "hlr.db")];
  writeFileSync(config, `line vty\n bind ${host}\nctrl\n bind ${host}\nhlr\n gsup\n  bind ip ${host}\n`);
  let child: ReturnType<typeof spawnTethered>;
  let created = 0;

  async function withControl<T>(use: (control: OsmoControl) => T | Promise<T>) {
    const control = new OsmoControl({ host, port: CONTROL_PORT }, systemClock, () => {});
    await control.open();
    try {
      return await use(control);
    } finally {
      control.close();
    }
  }
  async function launch() {
    child = spawnTethered(["osmo-hlr", "-c", config, "-l", database]);
    await until("osmo-hlr to listen", () => {
      assert.ok(!child.ended(), `osmo-hlr (a Debian package) did not start: ${child.stderr()}`);
      return withControl((control) => control.outage === undefined);
    });
  }
  /** SIGKILL. The database stays. */
  async function kill() {
    if (!child.ended()) process.kill(child.pid, "SIGKILL");
    await child.exited;
  }
  async function stop() {
    await kill();
    rmSync(folder, { recursive: true, force: true });
  }

  await launch().catch((error) => stop().then(() => Promise.reject(error)));
  return {
    ctrl: `${host}:${CONTROL_PORT}`,
    database,
    /** New subscribers have voice and data. */
    createSubscribers: (msisdns: readonly string[]) =>
      withControl(async (control) => {
        for (const msisdn of msisdns) {
          const imsi = `00101${String(++created).padStart(10, "0")}`;
          for (const [variable, value] of [["create", imsi], [`by-imsi-${imsi}.msisdn`, msisdn]] as const) {
            const result = await control.set(`subscriber.${variable}`, value);
            assert.equal(result.type, "ok", result.text);
          }
        }
      }),
    /** Each number's flags, read from the HLR's own database. */
    subscribers() {
      const db = new DatabaseSync(database, { readOnly: true });
      try {
        const rows = db.prepare("select msisdn, nam_cs, nam_ps from subscriber").all();
        return new Map(rows.map((row) => [String(row.msisdn), { voice: row.nam_cs === 1, data: row.nam_ps === 1 }]));
      } finally {
        db.close();
      }
    },
    kill,
    /** Kills it if it runs, and starts it on the same address and database. */
    restart: () => kill().then(launch),
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
