// The outside world in a fault test: publishers and a switch, which judge the nodes only by what they see of them.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { jetstreamManager } from "@nats-io/jetstream";
import { headers, type Msg } from "@nats-io/transport-node";
import { connectNats } from "../../adapters/nats/connection.ts";
import { connect } from "../../mod.ts";
import type { LeaseTable } from "../../runtime/node/lease_table.ts";
import type { NodeProcess } from "../support/serve.ts";
import { until } from "../support/until.ts";

export type Witness = Awaited<ReturnType<typeof startWitness>>;

/** A node's config with short times, so that faults are over soon. */
export function nodeConfig(nats: string | undefined, more: object = {}) {
  return {
    nats,
    actors: [fileURLToPath(new URL("actors.ts", import.meta.url))],
    partitions: 6,
    retry: { attempts: 1000, delay: 20, maxDelay: 200 },
    switches: { device: { timeout: 1000, probeEvery: 100 } },
    limits: { leaseMs: 1500, journalSlackBytes: 20_000 },
    ...more,
  };
}

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

export async function startWitness(url: string) {
  const nats = await connectNats(url, { name: "witness", log() {}, jetstream: true });
  const manager = await jetstreamManager(nats, { checkAPI: false, timeout: 60_000 });
  const poller = await jetstreamManager(nats, { checkAPI: false, timeout: 1_000 });
  const requests: { key: string; entry: number; id: string; sequence: number; message: Msg }[] = [];
  const device = { requests, answer: (message: Msg): unknown => message.respond() };
  nats.subscribe("device", {
    callback(_, message) {
      const [id, sequence] = [message.headers!.get("Lf-Request-Id"), Number(message.headers!.get("Lf-Sequence"))];
      requests.push({ ...message.json<{ key: string; entry: number }>(), id, sequence, message });
      device.answer(message);
    },
  });
  await nats.flush();

  /** Asks until there is an answer, as a careful publisher does. Only a request with an id is safe to repeat. */
  async function insist(subject: string, body?: unknown, id?: string) {
    const given = headers();
    if (id !== undefined) given.set("Lf-Id", id);
    const { value } = await until(`an answer on ${subject}`, async () => {
      if (nats.isClosed()) return { value: undefined };
      const answer = await nats.request(subject, JSON.stringify(body), { timeout: 1_000, headers: given })
        .then((message) => message.json<ReturnType<typeof JSON.parse>>(), () => undefined);
      return answer !== undefined && !answer.error && answer.code !== "unavailable" && { value: answer };
    });
    return value;
  }
  const leases = async (): Promise<LeaseTable | undefined> =>
    (await poller.streams.getMessage("KV_lf", { last_by_subj: "$KV.lf.leases" }).catch(() => null))?.json();

  return {
    url,
    nats,
    manager,
    /** For questions that are asked again: it gives up soon, since a fault may have swallowed one. */
    poller,
    device,
    insist,
    entries: async (key: string) => (await insist(`lf.get.ledger.${key}`)).entries,
    /** Waits until exactly these nodes share all partitions evenly. */
    shared: (...nodes: NodeProcess[]) =>
      until(`${nodes.length} nodes to share the partitions`, async () => {
        for (const node of nodes) assert.ok(!node.ended(), `a node has ended: ${node.stderr}`);
        const { members = [], owners = [] } = await leases() ?? {};
        const pids = owners.map((owner) => members.find(({ id }) => id === owner)?.pid);
        const share = owners.length / nodes.length;
        return share > 0 && nodes.every((node) => pids.filter((pid) => pid === node.pid).length === share);
      }),
    leases,
    /** Waits until the journal has everything that was in the inbox. */
    settled: () =>
      until(
        "an empty inbox",
        () => poller.streams.info("lf_inbox").then(({ state }) => state.messages === 0, () => false),
      ),
    [Symbol.asyncDispose]: () => nats.close(),
  };
}

/**
 * Numbers 24 keys' commands from 1 for as long as it runs: through `cmd`, through `call`, and through our client. If
 * the server is `steady`, a `cmd` is sent once and has no id, which would hide its being read twice.
 */
export async function startTraffic(witness: Witness, { steady = false } = {}) {
  const { insist, device: { requests } } = witness;
  const client = await connect({ nats: witness.url, log() {} });
  const ways: Record<string, (key: string, entry: number) => Promise<unknown>> = {
    cmd: (key, entry) =>
      steady
        ? witness.nats.request(`lf.cmd.ledger.${key}.apply`, `${entry}`, { timeout: 60_000 })
        : insist(`lf.cmd.ledger.${key}.apply`, entry, `${entry}`),
    call: async (key, entry) => assert.equal(await insist(`lf.call.ledger.${key}.apply`, entry, `${entry}`), entry),
    client: (key, entry) => client.send("ledger", key, "apply", entry),
  };
  const acknowledged = new Map<string, number>();
  let going = true;
  let resting: Promise<unknown> | undefined;
  const publishers = Promise.all(
    Object.entries(ways).flatMap(([way, send]) =>
      Array.from({ length: 8 }, async (_, index) => {
        const key = `${way}${index}`;
        acknowledged.set(key, 0);
        for (let entry = 1; going; entry++) {
          await send(key, entry);
          acknowledged.set(key, entry);
          await Promise.allSettled([pause(80), resting]);
        }
      })
    ),
  );
  // A publisher's failure is thrown by whoever waits next.
  const failed = publishers.then(() => new Promise<never>(() => {}));
  failed.catch(() => {});

  return {
    /** Waits until the switch has seen, for every key, a command that was sent after this call. */
    async flowing() {
      const wanted = new Map(acknowledged);
      let read = 0;
      await Promise.race([
        failed,
        until("every key to move", () => {
          for (const { key, entry } of requests.slice(read)) if (entry > wanted.get(key)! + 1) wanted.delete(key);
          read = requests.length;
          return wanted.size === 0;
        }),
      ]);
    },
    /** Sends nothing new until `work` has ended. */
    restDuring: <T>(work: Promise<T>) => resting = work,
    /** Stops, and checks the guarantees. Only a frozen node or server may deliver a request `late`. */
    async verify({ late = false } = {}) {
      going = false;
      await publishers;
      await Promise.all([...acknowledged].map(async ([key, count]) => {
        await insist(`lf.call.ledger.${key}.note`, "end", "end");
        const expected = Array.from({ length: count }, (_, index) => index + 1);
        assert.deepEqual(await witness.entries(key), [...expected, "end"], `the state of ${key}`);
        assert.deepEqual(applied(requests.filter((request) => request.key === key), late), expected, key);
      }));
    },
    async [Symbol.asyncDispose]() {
      going = false;
      await Promise.race([client.close(), pause(2_000)]);
    },
  };
}

/** What a switch that refuses lower sequences has applied of one key's requests, each counted once. */
function applied(requests: Witness["device"]["requests"], late: boolean) {
  const first = new Map<number, string>();
  const entries: number[] = [];
  let highest = 0;
  for (const { key, entry, id, sequence } of requests) {
    const names = `${id} ${sequence}`;
    assert.equal(names, first.get(entry) ?? names, `${key} ${entry} was sent again under another id or sequence`);
    first.set(entry, names);
    assert.ok(late || sequence >= highest, `${key} ${entry} came after a later command`);
    if (sequence > highest) entries.push(entry);
    highest = Math.max(highest, sequence);
  }
  return entries;
}
