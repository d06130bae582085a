import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { freePorts } from "../../tests/support/nats.ts";
import { until } from "../../tests/support/until.ts";
import { scratch, startProgram } from "./servers.ts";

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
const SERVER = path(
  `../node_modules/@restatedev/restate-server-${process.platform}-${process.arch}/bin/restate-server`,
);

/** A Restate server, with the objects of `restate_service.ts` deployed to it. */
export async function startRestate() {
  await using stack = new AsyncDisposableStack();
  const folder = stack.use(scratch());
  const [fabric, ingress, admin, service] = await freePorts(4) as [number, number, number, number];
  const config = join(folder.path, "restate.toml");
  writeFileSync(
    config,
    `base-dir = ${JSON.stringify(folder.path)}
    listen-mode = "tcp"
    bind-address = "127.0.0.1:${fabric}"
    advertised-address = "http://127.0.0.1:${fabric}"
    disable-telemetry = true
    disable-prometheus = true
    log-filter = "error"
    default-num-partitions = 2
    default-journal-retention = "0s"
    ingress.bind-address = "127.0.0.1:${ingress}"
    admin.bind-address = "127.0.0.1:${admin}"
    log-server.rocksdb-disable-wal-fsync = true`,
  );
  stack.use(await startProgram(SERVER, ["--config-file", config], admin));
  const bun = path("../../node_modules/.bin/bun");
  stack.use(await startProgram(bun, [path("restate_service.ts"), `${service}`], service));
  const post = async (port: number, route: string, body: unknown) => {
    const headers = { "content-type": "application/json" };
    const response = await fetch(`http://127.0.0.1:${port}/${route}`, {
      method: "POST",
      headers,
      body: JSON.stringify(body),
    });
    if (!response.ok) {
      throw new Error(`Restate answered ${response.status}: ${await response.text()}`);
    }
    return response.json();
  };
  await until(
    "the deployment",
    () => post(admin, "deployments", { uri: `http://127.0.0.1:${service}` }).catch(() => false),
  );
  await until("the ingress", () => post(ingress, "counter/ready/add", 1).catch(() => false));
  const running = stack.move();
  return {
    /** Calls `object/key/handler` through the ingress, and gives its committed result. */
    call: (route: string, input: unknown) => post(ingress, route, input),
    [Symbol.asyncDispose]: () => running.disposeAsync(),
  };
}
