import { Buffer } from "node:buffer";

/** Up to this length, a loop is quicker than a call out of JavaScript. */
const COUNTED_BY_HAND = 16;

const encoder = new TextEncoder();
const lenient = new TextDecoder();
const strict = new TextDecoder("utf-8", { fatal: true });

/** Text as UTF-8. */
export function toBytes(text: string): Uint8Array {
  return encoder.encode(text);
}

/** UTF-8 as text, with a replacement character for whatever is not UTF-8. */
export function toText(bytes: Uint8Array): string {
  return bytes.length === 0 ? "" : lenient.decode(bytes);
}

/** UTF-8 as text, or `undefined` if it is not UTF-8. */
export function toExactText(bytes: Uint8Array): string | undefined {
  try {
    return bytes.length === 0 ? "" : strict.decode(bytes);
  } catch {
    return undefined;
  }
}

/** How many bytes text takes as UTF-8. Every bound on a size is in this unit. */
export function bytesIn(text: string): number {
  if (text.length > COUNTED_BY_HAND) return Buffer.byteLength(text);
  for (let index = 0; index < text.length; index++) if (text.charCodeAt(index) > 0x7f) return Buffer.byteLength(text);
  return text.length;
}

/** Whether text takes more than `limit` bytes as UTF-8. Short text is judged without encoding it. */
export function exceeds(text: string, limit: number): boolean {
  return text.length * 3 > limit && bytesIn(text) > limit;
}

/** Text cut to a length that suits a message. */
export function shorten(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}...` : text;
}

/** Text cut to at most `limit` bytes, with no lone surrogates. */
export function shortenToBytes(text: string, limit: number): string {
  const start = text.slice(0, limit + 1).toWellFormed();
  if (!exceeds(start, limit)) return start;
  return `${start.slice(0, encoder.encodeInto(start, new Uint8Array(limit - 3)).read)}...`;
}

/** Someone else's text as it is shown in an error: quoted, escaped and short. */
export function quote(text: unknown): string {
  return JSON.stringify(shorten(textOf(text), 80));
}

/** Any value as text. `String` can throw, even for parsed JSON, and takes as long as an array is large. */
export function textOf(value: unknown): string {
  try {
    if (value instanceof Error && [value.name, value.message].some(Array.isArray)) {
      return "an error that holds an array";
    }
    if (!Array.isArray(value)) return String(value);
    return value.length > 100 || value.some((item) => typeof item === "object") ? "an array" : String(value);
  } catch {
    return "a value that cannot be shown as text";
  }
}

/** Pieces of at most `size` bytes. There is always at least one. */
export function split(bytes: Uint8Array, size: number): Uint8Array[] {
  const count = Math.max(1, Math.ceil(bytes.length / size));
  return Array.from({ length: count }, (_, index) => bytes.subarray(index * size, (index + 1) * size));
}

/** Pieces as one. */
export function join(pieces: readonly Uint8Array[]): Uint8Array {
  return pieces.length === 1 ? pieces[0]! : Buffer.concat(pieces);
}
