import { randomInt } from "node:crypto";
import { createServer } from "node:net";

/**
 * A test may stop a server and start it again on its port, or count on nothing listening there. So ports come from
 * below the range that the system hands out, and each runtime has its own, since the two suites run side by side.
 */
const FIRST_PORT = "Deno" in globalThis ? 12_000 : 22_000;
const PORTS = 10_000;

let next = randomInt(PORTS);

function isFree(port: number) {
  return new Promise<boolean>((resolve, reject) => {
    const holder = createServer();
    holder.on("error", (error: NodeJS.ErrnoException) => error.code === "EADDRINUSE" ? resolve(false) : reject(error));
    holder.listen(port, "127.0.0.1", () => holder.close(() => resolve(true)));
  });
}

/** Distinct loopback ports that are free, and that this process has not been given before. */
export async function freePorts(count: number) {
  const ports: number[] = [];
  while (ports.length < count) {
    const port = FIRST_PORT + next++ % PORTS;
    if (await isFree(port)) ports.push(port);
  }
  return ports;
}
