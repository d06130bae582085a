/** The most characters in a line or a record. */
export const MAX_LINE_LENGTH = 1_048_576;

/** The cause given for a row past `MAX_LINE_LENGTH`. */
export const TOO_LONG = `the row is longer than ${MAX_LINE_LENGTH} characters`;

/** The cause given for a row with U+FFFD in it. */
export const UNDECODABLE = "the row has bytes that are not valid text; fix them, or name the encoding with --encoding";

/** LF, CRLF or CR. */
export const LINE_END = /\r\n?|\n/;

/**
 * Splits text at LF, CRLF and CR. A line past the limit is handed on as soon as that is known, still longer than the
 * limit so that readers can tell, and the rest of it is dropped unseen.
 *
 * Where the first line ends in LF alone, a later CR may be part of a quoted value. A line that ends in CR or CRLF then
 * keeps that end, for `joinLines`; `withoutEnd` takes it off.
 */
export async function* splitLines(texts: AsyncIterable<string>): AsyncGenerator<string[]> {
  let partial = "";
  let dropping = false;
  let keepsReturns: boolean | undefined;
  for await (const text of withWholeLineEnds(texts)) {
    if (keepsReturns === undefined && LINE_END.test(text)) keepsReturns = LINE_END.exec(text)![0] === "\n";
    const hasReturns = text.includes("\r");
    const lines = hasReturns && keepsReturns ? splitKeepingReturns(text) : text.split(hasReturns ? LINE_END : "\n");
    if (dropping) {
      lines.shift();
      if (lines.length === 0) continue;
      dropping = false;
    }
    lines[0] = partial + lines[0];
    dropping = lines.at(-1)!.length > MAX_LINE_LENGTH;
    partial = dropping ? "" : lines.pop()!;
    if (lines.length > 0) yield lines;
  }
  // DOS tools end a file with Ctrl-Z.
  if (partial !== "" && partial !== "\x1a") yield [partial];
}

/** A line from `splitLines` without the end that it may have kept. */
export function withoutEnd(line: string): string {
  const last = line[line.length - 1];
  return last === "\r" ? line.slice(0, -1) : last === "\n" ? line.slice(0, -2) : line;
}

/** The text of lines from `splitLines` that follow one another. */
export function joinLines(lines: readonly string[]): string {
  const ended = lines.slice(0, -1).map((line) => withoutEnd(line) === line ? `${line}\n` : line);
  return ended.join("") + withoutEnd(lines.at(-1)!);
}

/** Never cuts between a CR and its LF. */
async function* withWholeLineEnds(texts: AsyncIterable<string>): AsyncGenerator<string> {
  let held = "";
  for await (const chunk of texts) {
    const text = held + chunk;
    held = text.endsWith("\r") ? "\r" : "";
    yield held === "" ? text : text.slice(0, -1);
  }
  if (held !== "") yield held;
}

function splitKeepingReturns(text: string): string[] {
  const lines: string[] = [];
  let start = 0;
  for (const { 0: end, index } of text.matchAll(new RegExp(LINE_END, "g"))) {
    lines.push(text.slice(start, end === "\n" ? index : index + end.length));
    start = index + end.length;
  }
  lines.push(text.slice(start));
  return lines;
}
