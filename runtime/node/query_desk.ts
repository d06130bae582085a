import { CommandError, messageOf } from "../base/errors.ts";
import { Fields } from "../base/fields.ts";
import { toFailure } from "../base/gate.ts";
import { parseInput } from "../base/json.ts";
import { exceeds, quote, toText } from "../base/text.ts";
import { type Message, MESSAGE_BYTES } from "../wire/broker.ts";
import { type Envelope, PIECES, type QueryName, queryVerb } from "../wire/queries.ts";
import { type Outcome, respond } from "../wire/replies.ts";
import type { World } from "../wire/world.ts";
import { IdleCache } from "./idle_cache.ts";

/** Gives the answer to a query, or `undefined` if this node turns out not to be the one to answer. */
export type Answerer = (name: string, type: string, partition: number, query: object) => Promise<object | undefined>;

/** In UTF-16 units. Escaped as a JSON string, a piece of JSON text still fits one message. */
const PIECE_LENGTH = 300_000;
const KEPT_MS = 30_000;
const KEPT_LENGTH = 64 * 1024 * 1024;

/**
 * Hears the queries for the partitions that a node owns. It works on a query once however often it is sent, and hands
 * out an answer that is too large for one message in pieces.
 */
export class QueryDesk {
  readonly #world: World;
  readonly #answer: Answerer;
  readonly #signal: AbortSignal;
  /** Where to reply, for each query that is being worked on. */
  readonly #working = new Map<string, string | undefined>();
  /** The answers that may be asked for again: large ones, and those of repairs, which a second try would not give. */
  readonly #kept: IdleCache<string>;

  constructor(world: World, answer: Answerer, signal: AbortSignal) {
    const { clock } = world;
    this.#world = world;
    this.#answer = answer;
    this.#signal = signal;
    this.#kept = new IdleCache({ clock, signal, idleMs: KEPT_MS, most: KEPT_LENGTH });
  }

  /** Listens until the signal aborts. */
  open(owns: (partition: number) => boolean): void {
    const { broker } = this.#world;
    for (const verb of ["ask", "ops.owner"]) {
      const prefixLength = broker.subjects.of(verb, "").length;
      const stop = broker.subscribe(broker.subjects.of(verb, "*.*.*"), (message) => {
        const [name, type, partition] = message.subject.slice(prefixLength).split(".") as [string, string, string];
        if (!owns(Number(partition))) return;
        void this.#serve(verb, name, type, Number(partition), message);
      });
      this.#signal.addEventListener("abort", stop);
    }
  }

  async #serve(verb: string, name: string, type: string, partition: number, message: Message): Promise<void> {
    const { broker } = this.#world;
    let { reply } = message;
    try {
      if (verb !== queryVerb(name as QueryName)) {
        throw new CommandError("unknown_command", `there is no query ${quote(name)} on this subject`);
      }
      const { token, piece, query } = readEnvelope(message);
      const id = `${message.subject} ${token}`;
      let json = this.#kept.get(id);
      // An owner that does not have the answer says so, and the client starts over.
      if (json === undefined && piece !== undefined) return respond(broker, reply, "null");
      if (json === undefined) {
        const isRepeat = this.#working.has(id);
        this.#working.set(id, reply);
        if (isRepeat) return;
        const answer = await this.#answer(name, type, partition, query).finally(() => {
          reply = this.#working.get(id);
          this.#working.delete(id);
        });
        if (answer === undefined) return;
        json = JSON.stringify(answer);
        if (verb !== "ask" || exceeds(json, MESSAGE_BYTES)) this.#kept.set(id, json, json.length + 1_000);
      }
      this.#send(reply, json, piece ?? 0);
    } catch (error) {
      respond(broker, reply, answerFailure(error));
    }
  }

  #send(reply: string | undefined, json: string, piece: number): void {
    const { broker } = this.#world;
    if (!exceeds(json, MESSAGE_BYTES)) return respond(broker, reply, json);
    if (reply === undefined || !broker.subjects.isOutside(reply)) return;
    const text = json.slice(piece * PIECE_LENGTH, (piece + 1) * PIECE_LENGTH);
    broker.publish(reply, JSON.stringify(text), { [PIECES]: String(Math.ceil(json.length / PIECE_LENGTH)) });
  }
}

/** Whatever went wrong with a request, as its sender is told. */
export function answerFailure(error: unknown): Outcome {
  return toFailure(error instanceof CommandError ? error.code : "failed", messageOf(error));
}

function readEnvelope({ data }: Message): { token: string; piece: number | undefined; query: object } {
  const { v, token, piece, ...query } = Object(parseInput(toText(data))) as Envelope;
  if (v !== 1) throw new CommandError("bad_input", "this node knows queries of version 1 alone: upgrade it");
  const fields = new Fields({ token, piece }, ["token", "piece"]);
  return { token: fields.requiredText("token").slice(0, 64), piece: fields.count("piece", 0), query };
}
