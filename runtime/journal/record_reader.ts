import { Buffer } from "node:buffer";
import { Damaged } from "./message.ts";
import type { Key } from "./table.ts";

const NEWLINE = 10;
const QUOTE = 34;
const COMMA = 44;
const OPEN = 91;
const BACKSLASH = 92;
const CLOSE = 93;

/**
 * Goes through the rows of a record, and makes strings only of those that are asked for. It reads the record's first
 * line, `[["table",["key",7]]]`, in step with the values that follow.
 */
export class RecordReader {
  readonly bytes: Buffer;
  /** Where the present row's key lies, within its quotes, and whether those bytes are its text with no escapes. */
  keyStart = 0;
  keyEnd = 0;
  isKeyPlain = false;
  /** Where its value lies. One that is empty deletes the row. */
  start = 0;
  end: number;
  /** The same bytes. Deno searches a `Buffer` several times as slowly. */
  readonly #searched: Uint8Array;
  readonly #headEnd: number;
  #at = 1;

  constructor(bytes: Uint8Array) {
    this.bytes = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#searched = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
    this.end = this.#headEnd = this.#endOfLine(0);
    if (bytes[0] !== OPEN) throw malformed();
  }

  /** Moves to the next table, once the rows of the last have been gone through, and gives its name. */
  nextTable(): string | undefined {
    if (this.#at === this.#headEnd - 1 && this.bytes[this.#at] === CLOSE) return undefined;
    if (this.#at > 1) this.#expect(COMMA);
    this.#expect(OPEN);
    this.#passKey();
    this.#expect(COMMA);
    this.#expect(OPEN);
    return String(this.key());
  }

  /** Moves to the next row of the table, and says whether there is one. */
  nextRow(): boolean {
    if (this.bytes[this.#at] === CLOSE) {
      this.#at += 2;
      return false;
    }
    this.#passKey();
    if (this.bytes[this.#at] === COMMA) this.#at++;
    this.start = this.end + 1;
    this.end = this.bytes[this.start] === NEWLINE ? this.start : this.#endOfLine(this.start);
    return true;
  }

  key(): Key {
    const { bytes, keyStart, keyEnd } = this;
    if (this.isKeyPlain) return bytes.toString("utf8", keyStart, keyEnd);
    const isNumber = bytes[keyEnd] !== QUOTE;
    const text = bytes.toString("utf8", keyStart, keyEnd);
    return isNumber ? Number(text) : JSON.parse(`"${text}"`);
  }

  /** Each value is decoded by itself: a slice of one long string would keep all of that string in memory. */
  value(): string {
    return this.start === this.end ? "" : this.bytes.toString("utf8", this.start, this.end);
  }

  #passKey(): void {
    const { bytes } = this;
    const headEnd = this.#headEnd;
    const isQuoted = bytes[this.#at] === QUOTE;
    let at = this.keyStart = isQuoted ? this.#at + 1 : this.#at;
    this.isKeyPlain = isQuoted;
    if (isQuoted) {
      for (; at < headEnd && bytes[at] !== QUOTE; at++) {
        if (bytes[at] !== BACKSLASH) continue;
        this.isKeyPlain = false;
        at++;
      }
    } else {
      while (at < headEnd && bytes[at] !== COMMA && bytes[at] !== CLOSE) at++;
    }
    if (at >= headEnd) throw malformed();
    this.keyEnd = at;
    this.#at = isQuoted ? at + 1 : at;
  }

  #expect(byte: number): void {
    if (this.bytes[this.#at++] !== byte) throw malformed();
  }

  #endOfLine(start: number): number {
    const end = this.#searched.indexOf(NEWLINE, start);
    if (end < 0) throw new Damaged("a journal record is cut short");
    return end;
  }
}

function malformed(): Damaged {
  return new Damaged("a journal record does not begin with its tables and keys");
}
