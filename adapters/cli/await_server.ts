import { connect } from "node:net";
import { sleep, systemClock } from "../../runtime/base/clock.ts";
import { parseHostPort } from "../nats/host_port.ts";
import { tell } from "./terminal_text.ts";

/** How long a `serve` that was started at the same moment may take to listen. */
const START_MS = 10_000;

/** Gives the embedded server at `listen` time to start, and says so. If it does not, connecting explains that. */
export async function awaitServer(listen: string): Promise<void> {
  const address = parseHostPort(listen, "listen");
  if (address.port === 0 || !await refuses(address)) return;
  tell(`Waiting up to ${START_MS / 1_000} s for "linefinder serve" to listen on ${listen}.`);
  const deadline = performance.now() + START_MS;
  do await sleep(systemClock, 100); while (performance.now() < deadline && await refuses(address));
}

function refuses({ host, port }: { host: string; port: number }): Promise<boolean> {
  const socket = connect({ host, port, timeout: 1_000 });
  return new Promise<boolean>((resolve) => {
    socket.on("connect", () => resolve(false)).on("timeout", () => resolve(false));
    socket.on("error", (error: NodeJS.ErrnoException) => resolve(error.code === "ECONNREFUSED"));
  }).finally(() => socket.destroy());
}
