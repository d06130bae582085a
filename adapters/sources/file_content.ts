import { Buffer } from "node:buffer";
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { UsageError } from "../../runtime/base/errors.ts";
import { shown } from "./column_names.ts";
import { readDelimited } from "./delimited.ts";
import type { FileFormat } from "./file_format.ts";
import { readJsonRecords } from "./json_records.ts";
import { isGzip } from "./open_file.ts";
import { markedEncoding } from "./text_decoding.ts";
import { readWorkbook } from "./workbook/read_workbook.ts";
import { readXmlRecords } from "./xml_records.ts";

const FORMATS = new Map<string, FileFormat>([
  ["csv", readDelimited],
  ["tsv", readDelimited],
  ["jsonl", readJsonRecords],
  ["ndjson", readJsonRecords],
  ["xml", readXmlRecords],
  ["xlsx", readWorkbook],
]);

/** Enough of a file's start to tell its format and its declared encoding. */
const HEAD_BYTES = 1024;

/** The format that `--format` names. */
export function formatNamed(name: string): FileFormat {
  const format = FORMATS.get(name.toLowerCase().replace(/^json$/, "jsonl"));
  if (!format) throw new UsageError(`--format must be csv, json, jsonl, xml or xlsx, not ${shown(name)}`);
  return format;
}

/** Tells the format from the content, because names mislead: many an "Excel file" is tab-separated text. */
export async function detectFormat(name: string, content: AsyncIterable<Uint8Array>): Promise<FileFormat> {
  for await (const head of content) {
    const magic = Buffer.from(head.subarray(0, 4)).toString("hex");
    if (magic === "504b0304") return readWorkbook;
    if (magic === "d0cf11e0") throw new UsageError("this is an old .xls or a locked workbook; save it as .xlsx or CSV");
    const text = new TextDecoder(markedEncoding(head)).decode(head.subarray(0, HEAD_BYTES)).trimStart();
    if (/^(\[\s*)?\{\s*["}]|^\[\s*\]\s*$/.test(text)) return readJsonRecords;
    if (/\.json(\.gz)?$/i.test(name) && /^\s*[[{]/m.test(text)) return readJsonRecords;
    if (/^<(\?xml|!|[^<>]*>\s*<|[^<>]*=)/.test(text)) return readXmlRecords;
    break;
  }
  return FORMATS.get(/\.(\w+)(\.gz)?$/i.exec(name)?.[1]?.toLowerCase() ?? "") ?? readDelimited;
}

/** A file's bytes, unzipped if they are gzip. The first chunk is long enough to tell the format from. */
export async function* contentOf(raw: AsyncGenerator<Uint8Array>): AsyncGenerator<Uint8Array> {
  const first = await raw.next();
  if (first.done) return;
  const whole = (async function* () {
    yield first.value;
    yield* raw;
  })();
  if (!isGzip(first.value)) return yield* whole;

  // A failure on either side ends the loop below, so the callback has nothing to add.
  const unzipped = pipeline(Readable.from(whole, { objectMode: false }), createGunzip({ chunkSize: 65_536 }), () => {});
  let head: Uint8Array | undefined = new Uint8Array();
  for await (const chunk of unzipped as AsyncIterable<Uint8Array>) {
    const joined: Uint8Array = head ? Buffer.concat([head, chunk]) : chunk;
    head = head && joined.length < HEAD_BYTES ? joined : undefined;
    if (head) continue;
    for (let at = 0; at < joined.length; at += 65_536) yield joined.subarray(at, at + 65_536);
  }
  if (head) yield head;
}
