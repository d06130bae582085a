import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { launchServer } from "../../adapters/nats/server_process.ts";
import { freePorts } from "./ports.ts";

export { freePorts };
export type TestServer = Awaited<ReturnType<typeof startNats>>;

/** A JetStream server on a free loopback port, in a folder of its own. `config` is added to its configuration file. */
export async function startNats({ config = "" }: { config?: string } = {}) {
  const data = mkdtempSync(join(tmpdir(), "linefinder-nats-"));
  const remove = () => rmSync(data, { recursive: true, force: true });
  const jetstream = /^\s*jetstream\b/m.test(config) ? "" : "jetstream {}";
  const launch = (port: number) => launchServer(data, `host: "127.0.0.1"\nport: ${port}\n${jetstream}\n${config}\n`);
  const [port] = await freePorts(1);
  let server = await launch(port).catch((error) => {
    remove();
    throw error;
  });
  let killed = false;

  /** SIGKILL. The data stays. */
  async function kill() {
    if (!killed) process.kill(server.pid, "SIGKILL");
    killed = true;
    await server.exited;
  }
  /** SIGTERM. The data stays. */
  async function shutDown() {
    killed = true;
    await server.stop();
  }
  /** Kills the server if it runs, and starts it on the same port and data. */
  async function restart() {
    await kill();
    server = await launch(port);
    killed = false;
  }
  async function stop() {
    await shutDown();
    remove();
  }
  return {
    url: server.url,
    port,
    data,
    get pid() {
      return server.pid;
    },
    kill,
    shutDown,
    restart,
    freeze: () => void process.kill(server.pid, "SIGSTOP"),
    thaw: () => void process.kill(server.pid, "SIGCONT"),
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
