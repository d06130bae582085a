import { messageOf, UsageError } from "../../../runtime/base/errors.ts";
import { markedEncoding } from "../text_decoding.ts";
import { MAX_LINE_LENGTH } from "../text_lines.ts";
import { localName } from "../xml_elements.ts";
import { type Part, unreadable } from "./archive.ts";

const MAX_DEPTH = 100;

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Hears a part's XML. Elements' names come without their prefix. */
export interface XmlListener {
  open(name: string, attributes: Attributes): void;
  text?(text: string): void;
  close?(name: string): void;
}

/** Parses a part. It pauses after each chunk, and gives the share that is done. */
export async function* parseInSteps(part: Part, listener: XmlListener): AsyncGenerator<number> {
  const { SaxesParser } = await import("saxes");
  const parser = new SaxesParser({ position: false, xmlns: false });
  let depth = 0;
  let sinceTag = 0;
  parser.on("opentag", ({ name, attributes }) => {
    if (++depth > MAX_DEPTH) parser.fail(`elements are nested more than ${MAX_DEPTH} deep`);
    sinceTag = 0;
    listener.open(localName(name), attributes);
  });
  parser.on("closetag", ({ name }) => {
    depth--;
    listener.close?.(localName(name));
  });
  parser.on("text", (text) => listener.text?.(text));
  parser.on("cdata", (text) => listener.text?.(text));
  parser.on("error", (error) => {
    throw unreadable(`${part.name} is malformed: ${messageOf(error)}`);
  });
  let decoder: TextDecoder | undefined;
  let done = 0;
  for await (const chunk of part.chunks()) {
    decoder ??= new TextDecoder(markedEncoding(chunk));
    const text = decoder.decode(chunk, { stream: true });
    parser.write(done === 0 ? text.trimStart() : text);
    // The parser holds a text or a tag until it ends. This count includes all of the chunk in which the last began.
    if (sinceTag > MAX_LINE_LENGTH + 65_536) throw cellTooLong(part);
    sinceTag += text.length;
    done += chunk.length;
    yield done / part.size;
  }
  parser.close();
}

/** Parses a part to its end. */
export async function parseWhole(part: Part, listener: XmlListener): Promise<void> {
  for await (const _ of parseInSteps(part, listener));
}

/** The error for a text that is too long to hold. */
export function cellTooLong(part: Part): UsageError {
  return new UsageError(`${part.name} has a cell over the limit of ${MAX_LINE_LENGTH} characters; shorten it`);
}

/** Whether an attribute is true, as Excel (`1`) or LibreOffice (`true`) writes that. */
export function isSet(attribute: string | undefined): boolean {
  return attribute === "1" || attribute === "true";
}
