import { CommandError } from "../base/errors.ts";
import { KEY_BYTES } from "../base/limits.ts";
import { exceeds, quote, toBytes } from "../base/text.ts";

// deno-lint-ignore no-control-regex -- a subject cannot carry these, so they are what is escaped
const RESERVED = /[%.*>\x00-\x20\x7f]/g;
/** For each ASCII character, and then for all the others. */
const IS_RESERVED = Uint8Array.from({ length: 0x81 }, (_, code) => String.fromCharCode(code).search(RESERVED) + 1);
const NAME = /^[A-Za-z_][\w-]{0,63}$/;

/** Many commands in a row have the same type and name, so what was found for the last one is kept. */
let lastChecked = { type: "any", command: "any" };
let lastHashed = { type: "", sum: hash("") };

/** What {@link isName} takes, in words. */
export const NAME_RULE = "a letter or _ and then up to 63 letters, digits, _ or -";

/** Whether text can name a type or a command: it is then safe in a subject, a label and a log line. */
export function isName(text: unknown): text is string {
  return typeof text === "string" && NAME.test(text);
}

/** Refuses what cannot be a key. */
export function checkKey(key: string): void {
  if (typeof key !== "string" || key === "" || !key.isWellFormed() || exceeds(key, KEY_BYTES)) {
    const got = typeof key === "string" ? quote(key) : `of type ${typeof key}`;
    throw new CommandError("bad_key", `a key must be text of 1 to ${KEY_BYTES} bytes, but is ${got}`);
  }
}

/** Refuses, before it is sent, what could not name an actor and one of its commands. */
export function checkAddress(type: string, key: string, command = "any"): void {
  if (type !== lastChecked.type || command !== lastChecked.command) {
    if (!isName(type)) throw new CommandError("unknown_type", `${quote(type)} cannot be the name of an actor type`);
    if (!isName(command)) {
      throw new CommandError("unknown_command", `${quote(command)} cannot be the name of a command`);
    }
    lastChecked = { type, command };
  }
  checkKey(key);
}

/** Stands before a signal's name where a command's would be. */
export const SIGNAL_PREFIX = "signal:";

/** Refuses what cannot name a signal. */
export function checkSignalName(name: string): void {
  if (isName(name)) return;
  throw new CommandError("bad_subject", `a signal's name must be ${NAME_RULE}, but is ${quote(name)}`);
}

/** Any text as one token of a subject. */
export function toToken(text: string): string {
  if (!hasReserved(text)) return text;
  return text.replace(RESERVED, (found) => `%${found.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`);
}

/** The key that a token spells. A key has one spelling, since another would hash to another partition. */
export function keyOf(token: string): string {
  let key = token;
  if (hasReserved(token)) {
    try {
      key = decodeURIComponent(token);
    } catch {
      // A bare percent sign: the message below shows how to write it.
    }
    if (toToken(key) !== token) {
      const rule = "exactly % . * > space and control characters are written %XX, in upper case";
      throw new CommandError("bad_key", `write the key ${quote(token)} as ${quote(toToken(key))}: ${rule}`);
    }
  }
  checkKey(key);
  return key;
}

/** Where an actor lives. It is the hash that NATS's `partition` transform takes of the type and the key's token. */
export function partitionOf(type: string, key: string, partitions: number): number {
  if (type !== lastHashed.type) lastHashed = { type, sum: hash(type) };
  return hash(toToken(key), lastHashed.sum) % partitions;
}

/** Unsigned 32-bit FNV-1a of text as UTF-8. Pass an earlier result to go on from it. */
export function hash(text: string, from = 0x811c9dc5): number {
  let sum = from | 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code > 0x7f) return toBytes(text.slice(index)).reduce(mix, sum) >>> 0;
    sum = mix(sum, code);
  }
  return sum >>> 0;
}

/** Whether `RESERVED` would match. It runs several times for each command, and on a short text a loop is quicker. */
function hasReserved(text: string): boolean {
  for (let index = 0; index < text.length; index++) {
    if (IS_RESERVED[Math.min(text.charCodeAt(index), 0x80)] === 1) return true;
  }
  return false;
}

function mix(sum: number, byte: number): number {
  return Math.imul(sum ^ byte, 0x01000193);
}
