import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { fold, shown } from "./column_names.ts";
import { type FileFormat, type FileRow, sharedColumns } from "./file_format.ts";
import type { SourceOptions } from "./source.ts";
import { decodeText } from "./text_decoding.ts";
import { MAX_LINE_LENGTH, TOO_LONG, UNDECODABLE } from "./text_lines.ts";

const MAX_DEPTH = 100;

/** An element that has been opened. */
interface Element {
  readonly name: string;
  readonly line: number;
  /** Where it starts, in characters. */
  readonly offset: number;
  readonly attributes: [name: string, value: string][];
  readonly parent: Element | undefined;
  readonly depth: number;
  /** What it calls itself as a field: `<field name="msisdn">`, as `mysql --xml` writes, is `msisdn`. */
  readonly field: string;
}

/** An element opens, or closes with its text if it has no children. */
type Step = { opened: Element } | { closed: Element; text: string | undefined; offset: number };

/** Reads XML in which each row is an element, and its attributes and innermost elements are the fields. */
export const readXmlRecords: FileFormat = async function* (bytes, options) {
  const key = options.columns?.[0];
  const recordName = options.record ?? await findRecordName(walk(bytes(), options), key);
  if (recordName === undefined) return;
  const wanted = localName(recordName).toLowerCase();
  let record: { element: Element; fields: [string, string][] } | undefined;
  let columns: readonly string[] = [];
  let found = false;
  for await (const steps of walk(bytes(), options)) {
    const rows: FileRow[] = [];
    for (const step of steps) {
      if ("opened" in step) {
        const element = step.opened;
        if (!record && element.name.toLowerCase() === wanted) record = { element, fields: [] };
        if (record && element.offset - record.element.offset <= MAX_LINE_LENGTH) {
          record.fields.push(...element.attributes);
        }
        continue;
      }
      const { closed, text } = step;
      if (!record) {
        if (options.record === undefined && holderOfKey(step, key)) throw strayKey(closed, recordName);
        continue;
      }
      const tooLong = step.offset - record.element.offset > MAX_LINE_LENGTH;
      // An empty element that only carries attributes is no field itself.
      const isField = text !== undefined && (text.trim() !== "" || closed.attributes.length === 0);
      if (isField && !tooLong) record.fields.push([closed.field, text]);
      if (closed !== record.element) continue;
      columns = sharedColumns(columns, record.fields.map(([name]) => name));
      const values = record.fields.map(([, value]) => value);
      const refused = tooLong ? TOO_LONG : values.some((value) => value.includes("\uFFFD")) ? UNDECODABLE : undefined;
      rows.push({ position: 0, line: closed.line, columns, values, refused });
      record = undefined;
      found = true;
    }
    yield rows;
  }
  if (!found) throw new UsageError(`no element ${shown(recordName)}; name the one that is a row with --record`);
};

function strayKey(element: Element, recordName: string): UsageError {
  return new UsageError(
    `line ${element.line}: a key stands outside any ${shown(recordName)} element; say which is a row with --record`,
  );
}

/** The element that has the key as an attribute or a child, if this step shows one. */
function holderOfKey(step: Step, key: string | undefined): Element | undefined {
  if (key === undefined || !("closed" in step)) return undefined;
  const wanted = fold(key);
  if (step.closed.attributes.some(([name]) => fold(name) === wanted)) return step.closed;
  return step.text !== undefined && fold(step.closed.field) === wanted ? step.closed.parent : undefined;
}

/** The first element that holds the key, or with no key to look for the root's first child. None if the root is empty. */
async function findRecordName(walked: AsyncIterable<Step[]>, key: string | undefined): Promise<string | undefined> {
  let hasChildren = false;
  for await (const steps of walked) {
    for (const step of steps) {
      if ("opened" in step && step.opened.parent) {
        if (key === undefined) return step.opened.name;
        hasChildren = true;
      }
      const holder = holderOfKey(step, key);
      if (holder) return holder.name;
    }
  }
  if (!hasChildren) return undefined;
  throw new UsageError(`no element or attribute ${shown(key ?? "")}. Name the right one with --key`);
}

function localName(name: string): string {
  return name.slice(name.indexOf(":") + 1);
}

/** saxes neither fetches nor expands entities that a document defines, so those are errors. */
async function* walk(bytes: AsyncIterable<Uint8Array>, options: SourceOptions): AsyncGenerator<Step[]> {
  const { SaxesParser } = await import("saxes");
  const parser = new SaxesParser();
  const steps: Step[] = [];
  let current: Element | undefined;
  let text: string | undefined;
  parser.on("opentag", (tag) => {
    const name = localName(tag.name);
    const all = Object.entries(tag.attributes).filter(([name]) => !/^(xmlns$|xmlns:|xsi:|xml:)/.test(name));
    const named = name === "field" ? tag.attributes.name : undefined;
    const attributes: Element["attributes"] = named ? [] : all.map(([name, value]) => [localName(name), value]);
    const depth = (current?.depth ?? 0) + 1;
    if (depth > MAX_DEPTH) parser.fail(`elements are nested more than ${MAX_DEPTH} deep`);
    const { line, position: offset } = parser;
    current = { name, line, offset, attributes, parent: current, depth, field: named ?? name };
    text = "";
    steps.push({ opened: current });
  });
  const append = (more: string): void => void (text === undefined || (text += more));
  parser.on("text", append);
  parser.on("cdata", append);
  parser.on("closetag", () => {
    steps.push({ closed: current!, text, offset: parser.position });
    current = current!.parent;
    text = undefined;
  });
  parser.on("error", (error) => {
    throw new UsageError(`line ${parser.line}: malformed XML: ${messageOf(error).replace(/^\d+:\d+: /, "")}`);
  });
  let sinceTag = 0;
  for await (const chunk of decodeText(bytes, options)) {
    parser.write(parser.position === 0 ? chunk.trimStart() : chunk);
    sinceTag = steps.length > 0 ? 0 : sinceTag + chunk.length;
    if (sinceTag > MAX_LINE_LENGTH) throw new UsageError(`line ${current?.line ?? 1}: ${TOO_LONG}`);
    yield steps.splice(0);
  }
  parser.close();
}
