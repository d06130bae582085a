import { Buffer, isAscii } from "node:buffer";
import { UsageError } from "../../runtime/base/errors.ts";
import { shown } from "./column_names.ts";
import type { SourceOptions } from "./source.ts";

const SAMPLE_BYTES = 16_384;

/** A decoder for an encoding's label, or a `UsageError`. */
export function decoderFor(label: string): TextDecoder {
  try {
    return new TextDecoder(label.replace(/^cp-?936$/i, "gbk").replace(/^latin-1$/i, "latin1"));
  } catch {
    throw new UsageError(`unknown encoding ${shown(label)}; give --encoding a name such as utf-8, gbk or windows-1252`);
  }
}

/**
 * Decodes a file. Unless the file or the user names the encoding, the choice waits for the first byte that is not
 * ASCII, however late it comes. Invalid bytes become U+FFFD, for which readers refuse the row.
 */
export async function* decodeText(chunks: AsyncIterable<Uint8Array>, options: SourceOptions): AsyncGenerator<string> {
  const ascii = new TextDecoder();
  let decoder: TextDecoder | undefined;
  let first = true;
  let held: Uint8Array = new Uint8Array();
  for await (const chunk of chunks) {
    if (first) {
      const label = markedEncoding(chunk) ?? options.encoding ?? impliedEncoding(chunk);
      if (label !== undefined) decoder = decoderFor(label);
      first = false;
    }
    if (decoder) yield decoder.decode(chunk, { stream: true });
    else if (held.length === 0 && isAscii(chunk)) yield ascii.decode(chunk);
    else {
      held = Buffer.concat([held, chunk]);
      if (held.length - held.findIndex((byte) => byte > 0x7f) < SAMPLE_BYTES) continue;
      decoder = decoderFor(await guessEncoding(held, options));
      yield decoder.decode(held, { stream: true });
    }
  }
  if (decoder) yield decoder.decode();
  else if (held.length > 0) yield decoderFor(await guessEncoding(held, options)).decode(held);
}

/** The encoding that a byte-order mark or the pattern of zero bytes gives away. */
export function markedEncoding([a, b, c, d]: Uint8Array): string | undefined {
  if (a === 0xef && b === 0xbb && c === 0xbf) return "utf-8";
  if ((a === 0xff && b === 0xfe && c === 0 && d === 0) || (a === 0 && b === 0 && c === 0xfe && d === 0xff)) {
    throw new UsageError("the file is UTF-32; save it as UTF-8");
  }
  if ((a === 0xff && b === 0xfe) || (a && b === 0 && c && d === 0)) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || (a === 0 && b && c === 0 && d)) return "utf-16be";
  return undefined;
}

function impliedEncoding(head: Uint8Array): string | undefined {
  const start = Buffer.from(head.subarray(0, 200)).toString("latin1");
  const declared = /^\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)/.exec(start)?.[1];
  // A declaration that can be read byte by byte is not in UTF-16, whatever it says.
  return declared !== undefined && !/^utf-?16/i.test(declared) ? declared : undefined;
}

async function guessEncoding(bytes: Uint8Array, options: SourceOptions): Promise<string> {
  const utf8 = new TextDecoder().decode(bytes, { stream: true });
  const invalid = count(utf8, /\uFFFD/g);
  if (count(utf8, /\P{ASCII}/gu) >= invalid * 3) return "utf-8";

  const { analyse } = await import("chardet");
  const likeliest = analyse(bytes)[0];
  const otherScript = likeliest !== undefined && likeliest.confidence >= 50 &&
    /^(Shift_JIS|Big5|EUC|KOI8|windows-125[1356]|ISO-8859-[5-8])/.test(likeliest.name);
  const encoding = otherScript ? undefined : chineseOrWestern(bytes);
  if (encoding === undefined) {
    const hint = likeliest ? ` (perhaps ${likeliest.name})` : "";
    throw new UsageError(`the text is not UTF-8 and its encoding is unclear${hint}; name it with --encoding`);
  }
  options.onNotice?.(`not UTF-8, so read as ${encoding}; if that is wrong, pass --encoding`);
  return encoding;
}

/**
 * chardet needs more text than a list of numbers has. But Chinese comes as pairs of high bytes that stand apart from
 * Latin letters, and Western accents come singly or inside words.
 */
function chineseOrWestern(bytes: Uint8Array): string | undefined {
  const raw = Buffer.from(bytes).toString("latin1");
  const high = count(raw, /[\x80-\xff]/g);
  const western = count(raw, /(?<![\x80-\xff])[\x80-\xff](?![\x80-\xff])/g) +
    2 * count(raw, /(?<=[a-z])[\x80-\xff]{2}(?![\x80-\xff])|(?<![\x80-\xff])[\x80-\xff]{2}(?=[a-z])/gi);
  if (western >= high * 0.8) return "windows-1252";
  const validGbk = !new TextDecoder("gb18030").decode(bytes, { stream: true }).includes("\uFFFD");
  const commonPairs = count(raw, /[\xa1-\xd7][\xa1-\xfe]/g);
  return validGbk && 2 * commonPairs >= high * 0.6 ? "gbk" : undefined;
}

function count(text: string, pattern: RegExp): number {
  return text.match(pattern)?.length ?? 0;
}
