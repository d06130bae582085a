import type { Options } from "./options.ts";
import { Producer } from "./producer.ts";
import type { World } from "./world.ts";

/** How many calls and fired timers may be on their way to the inbox. */
const MOST_WAITING = 100_000;

/**
 * Puts commands into the inbox on the subject that only nodes and operators may use: the calls of plain NATS clients,
 * timers that have fired, edits and retried dead letters.
 */
export class InboxWriter {
  readonly #producer: Producer;
  #serial = 0;

  /** It numbers its commands from 1, so no earlier writer may have had the same name. */
  constructor({ broker, clock, log }: World, name: string, signal: AbortSignal = new AbortController().signal) {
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
