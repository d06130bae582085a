import { type MemoryNode, prepareNode } from "../../adapters/memory/memory_node.ts";
import { TestBed, type TestOptions } from "../../adapters/memory/test_bed.ts";
import { type Context, defineActor } from "../../mod.ts";
import { toText } from "../../runtime/base/text.ts";
import type { Message } from "../../runtime/wire/broker.ts";

export const DAY = 86_400_000;

/** Keeps what it is given, in order. */
export const list = defineActor({
  type: "list",
  state: () => [] as unknown[],
  commands: {
    add: (ctx, item: unknown) => ctx.state.push(item),
    async ask(ctx, item: unknown) {
      const answer = await ctx.request("device", item);
      ctx.state.push(item);
      return answer;
    },
  },
});

/** A type named `job`, whose one command runs this handler and keeps its result as the state. */
export const doing = (handler: (ctx: Context<unknown>, input: unknown) => unknown) =>
  defineActor({
    type: "job",
    state: () => null as unknown,
    commands: {
      go(ctx, input: unknown) {
        const result = handler(ctx, input);
        const keep = (value: unknown) => (ctx.state = value ?? null, value);
        return result instanceof Promise ? result.then(keep) : result;
      },
    },
  });

export const range = (count: number, from = 0) => Array.from({ length: count }, (_, index) => from + index);

/** A test with its insides in reach. No handler here awaits anything real, so the clock waits for none. */
export class Bed extends TestBed {
  logs: { level: string; message: string; fields?: Record<string, unknown> }[] = [];
  options!: TestOptions;
  peers: MemoryNode[] = [];

  static async start(options: TestOptions, partitions = 1) {
    const bed: Bed = new Bed({
      patience: 0,
      log: (level, message, fields) => bed.logs.push({ level, message, fields }),
      ...options,
    }, partitions);
    bed.options = options;
    await bed.restart();
    return bed;
  }

  /** Starts one more node. Give the test a short lease for that. */
  async join(prepare?: (peer: MemoryNode) => void) {
    const peer = await prepareNode({ ...this.world, server: this.server, isDead: () => !this.running }, this.options);
    this.peers.push(peer);
    prepare?.(peer);
    await this.pacer.drive(peer.node.start());
    return peer;
  }

  /** A plain NATS publish. */
  publish(subject: string, body: string | Uint8Array = "", headers?: Record<string, string>) {
    this.world.broker.publish(subject, body, headers);
    return this.advance(0);
  }

  /** Collects what passes on a subject from now on. */
  hear(filter: string) {
    const heard: Message[] = [];
    this.server.subscribe(filter, (message) => heard.push(message));
    return heard;
  }

  stored(stream: keyof TestBed["server"]["streams"]) {
    return this.server.streams[stream].messages.map(({ data }) => JSON.parse(toText(data)));
  }

  /** Kills the node at the moment when the server has a certain message. */
  async crashWhen(filter: string, condition: (message: Message) => boolean = () => true) {
    const crashed = Promise.withResolvers<void>();
    const stop = this.server.subscribe(filter, (message) => {
      if (!condition(message)) return;
      stop();
      this.crash();
      crashed.resolve();
    });
    await this.pacer.drive(crashed.promise);
  }

  async codes() {
    return (await this.deadLetters()).map(({ error }) => error.code);
  }

  override close() {
    for (const peer of this.peers) peer.crash();
    return super.close();
  }
}
