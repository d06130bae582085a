import { UsageError } from "../../runtime/base/errors.ts";
import { MAX_LINE_LENGTH } from "./text_lines.ts";

/** The text of what should be one JSON value, and the line on which it starts. */
export interface JsonText {
  readonly line: number;
  readonly text: string;
}

/** The index of the quote that ends a string, given the index after the one that starts it; or -1. */
export function endOfString(text: string, from: number): number {
  for (let at = text.indexOf('"', from); at >= 0; at = text.indexOf('"', at + 1)) {
    let slashes = 0;
    while (text[at - slashes - 1] === "\\") slashes++;
    if (slashes % 2 === 0) return at;
  }
  return -1;
}

/**
 * Cuts a stream into the elements of its arrays and the values that stand outside them. It only follows strings and
 * brackets: whether an element is valid is left to `JSON.parse`. One past the limit is handed on still longer than it.
 */
export async function* splitDocument(texts: AsyncIterable<string>): AsyncGenerator<JsonText[]> {
  const splitter = new Splitter();
  for await (const text of texts) {
    yield splitter.take(text);
    splitter.check();
  }
  yield splitter.take("\n");
  splitter.check();
  splitter.checkEnd();
}

class Splitter {
  #line = 1;
  #inArray = false;
  /** The value that has started and not ended, with the text that earlier chunks held of it. */
  #value: { line: number; text: string } | undefined;
  #depth = 0;
  #inString = false;
  #escaped = false;
  /** Set where it is no longer clear what is inside a string. The values before that are still given. */
  #problem: string | undefined;

  take(chunk: string): JsonText[] {
    const found: JsonText[] = [];
    let start = 0;
    const finish = (end: number): void => {
      found.push({ line: this.#value!.line, text: this.#value!.text + chunk.slice(start, end) });
      this.#value = undefined;
    };
    for (let at = 0; at < chunk.length; at++) {
      const char = chunk[at]!;
      if (this.#inString) {
        if (char === "\n") {
          this.#problem = "a string is not closed on its line, or the file is cut short";
          return found;
        }
        this.#inString = this.#escaped || char !== '"';
        this.#escaped = !this.#escaped && char === "\\";
        continue;
      }
      if (char === "\n") this.#line++;
      if (this.#depth === 0) {
        const bracket = this.#inArray ? "]" : "[";
        if (char <= " " || char === "," || char === bracket) {
          if (this.#value) finish(at);
          if (char === bracket) this.#inArray = !this.#inArray;
          continue;
        }
        if (!this.#value) {
          this.#value = { line: this.#line, text: "" };
          start = at;
        }
      }
      if (char === '"') this.#inString = true;
      else if (char === "{" || char === "[") this.#depth++;
      else if ((char === "}" || char === "]") && this.#depth > 0 && --this.#depth === 0) finish(at + 1);
    }
    if (this.#value && this.#value.text.length <= MAX_LINE_LENGTH) this.#value.text += chunk.slice(start);
    return found;
  }

  check(): void {
    if (this.#problem !== undefined) throw new UsageError(`line ${this.#line}: malformed JSON: ${this.#problem}`);
  }

  checkEnd(): void {
    if (!this.#value && !this.#inArray) return;
    const line = this.#value?.line ?? this.#line - 1;
    throw new UsageError(`line ${line}: malformed JSON: a bracket is never closed, or the file is cut short`);
  }
}
