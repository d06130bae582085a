import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { SourceOptions } from "./source.ts";
import { decodeText } from "./text_decoding.ts";
import { MAX_LINE_LENGTH, TOO_LONG } from "./text_lines.ts";

const MAX_DEPTH = 100;

/** An element that has been opened. */
export interface XmlElement {
  readonly name: string;
  readonly line: number;
  /** Where it starts, in characters. */
  readonly offset: number;
  readonly attributes: readonly (readonly [name: string, value: string])[];
  readonly parent: XmlElement | undefined;
  /** 1 for the root. */
  readonly depth: number;
  /** What it calls itself as a field: `<field name="msisdn">`, as `mysql --xml` writes, is `msisdn`. */
  readonly field: string;
}

/** What the parser meets next. `offset` is where that ends. */
export type XmlEvent =
  | { readonly kind: "open"; readonly element: XmlElement; readonly offset: number }
  | { readonly kind: "text"; readonly element: XmlElement; readonly offset: number; readonly text: string }
  | { readonly kind: "close"; readonly element: XmlElement; readonly offset: number; readonly isLeaf: boolean };

/** A name without its namespace's prefix. */
export function localName(name: string): string {
  return name.slice(name.indexOf(":") + 1);
}

/** A document's events. saxes neither fetches nor expands entities that a document defines, so those are errors. */
export async function* xmlEvents(bytes: AsyncIterable<Uint8Array>, options: SourceOptions): AsyncGenerator<XmlEvent[]> {
  const { SaxesParser } = await import("saxes");
  const parser = new SaxesParser();
  const events: XmlEvent[] = [];
  let current: XmlElement | undefined;
  let isLeaf = false;
  let sinceTag = 0;
  parser.on("opentag", (tag) => {
    const name = localName(tag.name);
    const field = name === "field" && tag.attributes.name ? tag.attributes.name : undefined;
    const attributes = Object.entries(tag.attributes)
      .filter(([name]) => !/^(xmlns$|xmlns:|xsi:|xml:)/.test(name) && !(field !== undefined && name === "name"))
      .map(([name, value]) => [localName(name), value] as const);
    const depth = (current?.depth ?? 0) + 1;
    if (depth > MAX_DEPTH) parser.fail(`elements are nested more than ${MAX_DEPTH} deep`);
    const { line, position: offset } = parser;
    current = { name, line, offset, attributes, parent: current, depth, field: field ?? name };
    isLeaf = true;
    sinceTag = 0;
    events.push({ kind: "open", element: current, offset });
  });
  const onText = (text: string): void => {
    if (current) events.push({ kind: "text", element: current, offset: parser.position, text });
  };
  parser.on("text", onText);
  parser.on("cdata", onText);
  parser.on("closetag", () => {
    events.push({ kind: "close", element: current!, offset: parser.position, isLeaf });
    current = current!.parent;
    isLeaf = false;
    sinceTag = 0;
  });
  parser.on("error", (error) => {
    throw new UsageError(`line ${parser.line}: malformed XML: ${messageOf(error).replace(/^\d+:\d+: /, "")}`);
  });
  for await (const chunk of decodeText(bytes, options)) {
    sinceTag += chunk.length;
    parser.write(parser.position === 0 ? chunk.trimStart() : chunk);
    if (sinceTag > MAX_LINE_LENGTH) throw new UsageError(`line ${current?.line ?? 1}: ${TOO_LONG}`);
    yield events.splice(0);
  }
  parser.close();
}
