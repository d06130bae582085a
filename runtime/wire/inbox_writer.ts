import type { Options } from "./options.ts";
import { Producer } from "./producer.ts";
import type { World } from "./world.ts";

/** How many calls and fired timers may be on their way to the inbox. */
const MOST_WAITING = 100_000;

/** Puts commands into the inbox in a node's own name: the calls of plain NATS clients, and timers that have fired. */
export class InboxWriter {
  readonly #producer: Producer;
  #serial = 0;

  constructor({ broker, clock, log }: World, nodeId: string, signal: AbortSignal) {
    const name = `node-${nodeId}`;
    this.#producer = new Producer({ broker, clock, log, signal, name, trusted: true, patienceMs: 30_000 });
  }

  /** Whether it should not be given more. */
  get full(): boolean {
    return this.#producer.waiting >= MOST_WAITING;
  }

  /** Resolves once the command is stored. */
  write(type: string, key: string, command: string, body: string, options: Options): Promise<void> {
    return this.#producer.add([++this.#serial, type, key, command, body, options]);
  }

  /** Resolves once what has been written is stored, or has failed. */
  settled(): Promise<void> {
    return this.#producer.settled();
  }
}
