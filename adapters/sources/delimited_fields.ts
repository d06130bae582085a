/** Splits the records of delimited text into fields. */
export interface FieldSplitter {
  readonly delimiter: string;
  /** The fields of a line that is a whole record with no stray quote, untrimmed. It is far faster than `full`. */
  simple(line: string): string[] | undefined;
  /** The fields of any whole record, by csv-parse, or `undefined` if it is malformed. */
  full(record: string): string[] | undefined;
  /** Which fields of a whole record stand in quotes. */
  quoted(record: string): boolean[];
  /** The fields of a line in which one only starts with quoted words, as `"Gold" plan` does. It keeps its quotes. */
  literal(line: string): string[] | undefined;
  /** Whether a line ends its record, stops inside a quoted field, or has text after a closing quote. */
  ending(line: string, startsInsideQuotes: boolean): "closed" | "open" | "broken";
}

/** The splitter for a delimiter of one character. */
export async function fieldSplitter(delimiter: string): Promise<FieldSplitter> {
  const { parse } = await import("csv-parse/sync");
  const options = { delimiter, record_delimiter: "\n", relax_quotes: true, trim: true };
  return {
    delimiter,
    simple: (line) => simpleFields(line, delimiter),
    literal: (line) => literalFields(line, delimiter),
    ending: (line, inside) => endingOf(line, delimiter, inside),
    quoted: (record) => piecesOf(record, delimiter).map((piece) => QUOTED.test(piece)),
    full(record) {
      try {
        return parse(record, options)[0] ?? [""];
      } catch {
        return undefined;
      }
    },
  };
}

const QUOTED = /^[ \t]*"/;

/** A record's fields as they are written, quotes and all. */
function piecesOf(record: string, delimiter: string): string[] {
  const pieces: string[] = [];
  for (let start = 0; start <= record.length;) {
    let at = start;
    while (record[at] !== delimiter && (record[at] === " " || record[at] === "\t")) at++;
    if (record[at] === '"') at = closingQuote(record, at);
    let end = at < 0 ? -1 : record.indexOf(delimiter, at);
    if (end < 0) end = record.length;
    pieces.push(record.slice(start, end));
    start = end + 1;
  }
  return pieces;
}

/** The index of the quote that closes the one at `open`, or -1. */
function closingQuote(text: string, open: number): number {
  let close = text.indexOf('"', open + 1);
  while (close >= 0 && text[close + 1] === '"') close = text.indexOf('"', close + 2);
  return close;
}

function literalFields(line: string, delimiter: string): string[] | undefined {
  const fields: string[] = [];
  for (const piece of piecesOf(line, delimiter)) {
    const text = piece.trim();
    if (!QUOTED.test(piece)) {
      fields.push(piece);
      continue;
    }
    const close = closingQuote(text, 0);
    // A quote right after a delimiter opens the next field, so the first one was never closed.
    if (close < 0 || (close < text.length - 1 && text[close - 1] === delimiter)) return undefined;
    fields.push(close < text.length - 1 ? text : text.slice(1, -1).replaceAll('""', '"'));
  }
  return fields;
}

function simpleFields(line: string, delimiter: string): string[] | undefined {
  const fields: string[] = [];
  let quote = line.indexOf('"');
  for (let start = 0;;) {
    let end = line.indexOf(delimiter, start);
    if (end < 0) end = line.length;
    if (quote < 0 || quote > end) fields.push(line.slice(start, end));
    else {
      for (; start < quote; start++) if (line[start] !== " ") return undefined;
      const close = closingQuote(line, quote);
      end = close + 1;
      if (close < 0 || (end < line.length && line[end] !== delimiter)) return undefined;
      const text = line.slice(quote + 1, close);
      fields.push(text.includes('"') ? text.replaceAll('""', '"') : text);
      quote = line.indexOf('"', end);
    }
    if (end === line.length) return fields;
    start = end + 1;
  }
}

/** csv-parse cannot go on after a stray quote, so records are told apart here, and a bad one costs one line. */
function endingOf(line: string, delimiter: string, inside: boolean): "closed" | "open" | "broken" {
  let state: "start" | "bare" | "quoted" | "after" = inside ? "quoted" : "start";
  for (let i = 0; i < line.length; i++) {
    const char = line[i];
    if (state === "quoted") {
      if (char !== '"') continue;
      if (line[i + 1] === '"') i++;
      else state = "after";
    } else if (char === delimiter) state = "start";
    else if (char === " " || char === "\t") continue;
    else if (state === "after") return "broken";
    else if (state === "start") state = char === '"' ? "quoted" : "bare";
  }
  return state === "quoted" ? "open" : "closed";
}
