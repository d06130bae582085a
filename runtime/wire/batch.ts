import { CommandError } from "../base/errors.ts";
import type { Options } from "./options.ts";

/** A producer's running number: an integer, or its decimal digits when it is beyond 2^53. */
export type Serial = number | string;

/** One command in a batch. The body is the text that a plain publish would carry. */
export type Entry = readonly [serial: Serial, type: string, key: string, command: string, body: string, Options?];

/** Many commands for one partition in one message. */
export interface Batch {
  readonly v: 1;
  readonly producer: string;
  /** For the entries that have none of their own. */
  readonly options?: Options;
  readonly commands: readonly Entry[];
}

/** Whether one running number is higher than another. */
export function isAfter(serial: Serial, other: Serial): boolean {
  return typeof serial === "number" && typeof other === "number" ? serial > other : BigInt(serial) > BigInt(other);
}

/** A batch as text. */
export function encodeBatch(producer: string, options: Options | undefined, commands: readonly Entry[]): string {
  return JSON.stringify({ v: 1, producer, options, commands });
}

/** About how long an entry is in a batch. As UTF-8, and with every character escaped, it takes at most six times that. */
export function lengthOfEntry([, type, key, command, body, options]: Entry): number {
  const optionsLength = options === undefined ? 0 : JSON.stringify(options).length;
  return type.length + key.length + command.length + body.length + optionsLength + 24;
}

/** Reads a batch, and refuses the whole of one that has the wrong shape. */
export function decodeBatch(text: string): Batch {
  let batch: Partial<Batch> | null;
  try {
    batch = JSON.parse(text);
  } catch {
    batch = null;
  }
  const { v, producer, options, commands } = batch ?? {};
  const named = typeof producer === "string" && /^[^\p{Cc}\p{Cs}]{1,256}$/u.test(producer);
  if (v === 1 && named && isOptions(options) && Array.isArray(commands) && commands.every(isEntry)) {
    return batch as Batch;
  }
  const form = '{"v":1,"producer":"name","commands":[[number,type,key,command,body],...]}';
  throw new CommandError("bad_input", `a batch must be JSON of the form ${form}`);
}

function isEntry(entry: unknown): boolean {
  if (!Array.isArray(entry)) return false;
  const serial = entry[0];
  return (Number.isSafeInteger(serial) || (typeof serial === "string" && /^-?\d{1,40}$/.test(serial))) &&
    typeof entry[1] === "string" && typeof entry[2] === "string" && typeof entry[3] === "string" &&
    typeof entry[4] === "string" && isOptions(entry[5]);
}

function isOptions(options: unknown): boolean {
  return options === undefined || (typeof options === "object" && options !== null);
}
