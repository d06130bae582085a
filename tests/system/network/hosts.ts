// Three NATS servers, each in a network namespace of its own. Run this inside `unshare --net --mount`: the bridge, the
// namespaces and their firewall rules then belong to that process, touch nothing outside it, and go when it ends.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { findServerBinary } from "../../../adapters/nats/server_binary.ts";
import { spawnTethered } from "../../../adapters/nats/server_process.ts";
import { untilReady } from "../../support/cluster.ts";
import { until } from "../../support/until.ts";

const run = (line: string, input?: string) => execFileSync(line.split(" ")[0], line.split(" ").slice(1), { input });

export async function startHosts() {
  await using parts = new AsyncDisposableStack();
  if (/: (?!lo:)\S+: .*\bUP\b/.test(String(run("ip -oneline link")))) throw new Error("run this inside unshare --net");
  const folder = mkdtempSync(join(tmpdir(), "linefinder-hosts-"));
  parts.defer(() => rmSync(folder, { recursive: true, force: true }));
  mkdirSync("/run/netns", { recursive: true });
  run("mount -t tmpfs tmpfs /run/netns");
  run("ip -batch -", "link set lo up\nlink add hub type bridge\naddress add 10.0.0.254/24 dev hub\nlink set hub up\n");
  const hosts = [1, 2, 3].map((n) => ({ name: `n${n}`, address: `10.0.0.${n}`, url: `nats://10.0.0.${n}:4222` }));
  const routes = JSON.stringify(hosts.map(({ address }) => `nats://${address}:6222`));
  for (const { name, address } of hosts) {
    run(`ip netns add ${name}`);
    run(`ip link add ${name} master hub up type veth peer name wire netns ${name}`);
    run(`ip -netns ${name} -batch -`, `link set lo up\naddress add ${address}/24 dev wire\nlink set wire up\n`);
    // Routes are pinged often, so that the cut ones are dropped in seconds and not in minutes.
    const config = join(folder, `${name}.conf`);
    writeFileSync(
      config,
      `server_name: ${name}\nlisten: "${address}:4222"\njetstream { store_dir: ${JSON.stringify(join(folder, name))} }
      cluster { name: test, listen: "${address}:6222", routes: ${routes}, ping_interval: "1s", ping_max: 3 }`,
    );
    const server = spawnTethered(["ip", "netns", "exec", name, findServerBinary(), "-c", config]);
    parts.defer(server.stop);
    await until(`${name} to listen`, () => server.stderr().includes("Listening for client connections"));
  }
  await untilReady(hosts[0].url);
  const filter = (name: string, rules: string) => run(`ip netns exec ${name} nft -f -`, `flush ruleset\n${rules}`);
  return Object.assign(parts.move(), {
    hosts,
    /** Drops every packet between one server and the two others. Clients still reach all three. */
    isolate(name: string) {
      const others = hosts.filter((host) => host.name !== name).map(({ address }) => address).join(", ");
      const chain = (hook: string, side: string) =>
        `chain ${hook} { type filter hook ${hook} priority 0; ip ${side} { ${others} } drop; }`;
      filter(name, `table ip cut {\n${chain("input", "saddr")}\n${chain("output", "daddr")}\n}\n`);
    },
    heal: (name: string) => void filter(name, ""),
  });
}
