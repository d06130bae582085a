import { Buffer } from "node:buffer";
import type { Failure } from "../base/errors.ts";
import { isTooLarge } from "../base/gate.ts";
import { parseRecord } from "../base/json.ts";
import { join, shorten, split, toBytes, toExactText, toText } from "../base/text.ts";
import type { PriorityName } from "../scheduling/priority.ts";
import type { Serial } from "./batch.ts";
import { type Broker, MESSAGE_BYTES, type Stored } from "./broker.ts";

/** A command that was refused or that failed, kept until an operator retries or drops it. */
export interface DeadLetter {
  readonly v: 1;
  /** Names this letter: the partition and the position at which the command ran. */
  readonly id: string;
  readonly type: string;
  readonly key: string;
  readonly command: string;
  readonly error: Failure;
  /** The stack of what the handler threw, and of its causes. Only operators see it. */
  readonly stack?: string | undefined;
  readonly failedAt: number;
  /** The original body; in base64 if `encoding` says so, which it does when the bytes are not UTF-8. */
  readonly body: string;
  readonly encoding?: "base64" | undefined;
  /** The original subject, if the message was refused before it could be read as a command. It cannot be retried. */
  readonly subject?: string | undefined;
  /** The position at which the command first ran. */
  readonly origin?: number | undefined;
  readonly issuedAt?: number | undefined;
  readonly priority?: PriorityName | undefined;
  readonly traceparent?: string | undefined;
  /** Who sent it in a batch, and under which number. */
  readonly producer?: string | undefined;
  readonly serial?: Serial | undefined;
}

/** A letter as its stream has it. */
export interface StoredLetter {
  readonly letter: DeadLetter;
  /** Its place among the dead letters. */
  readonly sequence: number;
  readonly inPieces: boolean;
}

/** Stands for a letter that is too large for one message. Its pieces were stored before it. */
interface Cover {
  readonly v: 1;
  readonly pieces: number;
}

/** The letter for a message that could not be read as a command. `rest` is what follows `cmd` in its subject. */
export function unreadable(id: string, subject: string, rest: string, message: Stored, error: Failure): DeadLetter {
  const [type = "", ...tokens] = rest.split(".");
  const command = tokens.length > 1 ? tokens.pop()! : "";
  const text = toExactText(message.data);
  const body = text ?? Buffer.from(message.data).toString("base64");
  const encoding = text === undefined ? "base64" : undefined;
  const key = shorten(tokens.join("."), 2048);
  return {
    v: 1,
    id,
    type,
    key,
    command,
    error,
    failedAt: Math.floor(message.storedAt / 1000),
    body,
    encoding,
    subject,
  };
}

/** Stores a letter. Storing it again replaces it. */
export async function storeDeadLetter(broker: Broker, letter: DeadLetter): Promise<void> {
  const subject = broker.subjects.of("dead", letter.id);
  const bytes = toBytes(JSON.stringify(letter));
  // An operator may have given the stream a lower limit on a message than NATS has.
  for (let size = MESSAGE_BYTES;; size = Math.ceil(size / 4)) {
    try {
      return await storePieces(broker, subject, split(bytes, size));
    } catch (error) {
      if (!isTooLarge(error) || size < 4096) throw error;
    }
  }
}

async function storePieces(broker: Broker, subject: string, pieces: readonly Uint8Array[]): Promise<void> {
  if (pieces.length === 1) {
    await broker.append(subject, pieces[0]!);
    return;
  }
  for (const [index, piece] of pieces.entries()) await broker.append(`${subject}.${index}`, piece);
  await broker.append(subject, JSON.stringify({ v: 1, pieces: pieces.length } satisfies Cover));
}

/** The letter in a stored message, or `undefined` if it is being dropped. */
export async function loadDeadLetter(broker: Broker, message: Stored): Promise<StoredLetter | undefined> {
  const { sequence } = message;
  const record = parseRecord<DeadLetter | Cover>(toText(message.data), "a dead letter");
  if (!("pieces" in record)) return { letter: record, sequence, inPieces: false };
  const pieces: Uint8Array[] = [];
  for (let index = 0; index < record.pieces; index++) {
    const piece = await broker.last(`${message.subject}.${index}`);
    if (piece === undefined) return undefined;
    pieces.push(piece.data);
  }
  return { letter: parseRecord<DeadLetter>(toText(join(pieces)), "a dead letter"), sequence, inPieces: true };
}

/** Deletes a letter, unless it has been stored again since it was read. */
export async function deleteDeadLetter(broker: Broker, { letter, sequence, inPieces }: StoredLetter): Promise<void> {
  const subject = broker.subjects.of("dead", letter.id);
  await broker.trim(subject, sequence);
  if (inPieces) await broker.trim(`${subject}.*`, sequence);
}
