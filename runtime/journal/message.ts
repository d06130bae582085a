import { constants, crc32, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { FormatError } from "../base/json.ts";
import { join, toBytes, toText } from "../base/text.ts";
import type { Stored } from "../wire/broker.ts";

/** Where a journal message stands in its partition's chain. */
export interface Link {
  /** Names one spell of ownership. */
  readonly owner: string;
  /** The sequence of the message before, so that a hole is noticed. */
  readonly previous: number;
  /** Messages up to this sequence are not needed any more. */
  readonly base: number;
  /** Which piece of its record this is, from 1, and of how many. */
  readonly piece: number;
  readonly pieces: number;
}

/** The first line of every journal message. The rest is a piece of a record. Format 1 has only the link. */
interface Header extends Link {
  readonly v: number;
  /** The CRC-32 of the rest, as it is stored. */
  readonly crc?: number;
  /** The size of the piece, if it is compressed. */
  readonly size?: number;
}

/** A journal lacks something that was committed to it. Its partition must not run on what is left. */
export class Damaged extends Error {
  override readonly name = "Damaged";
}

const FORMAT = 2;
const NEWLINE = 10;
/** Compressing takes 10 to 30 µs however short the piece is, and a short one is what an idle partition's caller waits for. */
const LEAST_COMPRESSED_BYTES = 1_024;
const FASTEST = { [constants.ZSTD_c_compressionLevel]: 1 };

/** A piece of a record as a message of the current format. */
export function encodeMessage(link: Link, piece: Uint8Array): Uint8Array {
  const compressed = piece.length < LEAST_COMPRESSED_BYTES ? piece : zstdCompressSync(piece, { params: FASTEST });
  const size = compressed.length < piece.length ? piece.length : undefined;
  const body = size === undefined ? piece : compressed;
  const header: Header = { v: FORMAT, ...link, crc: crc32(body), size };
  return join([toBytes(`${JSON.stringify(header)}\n`), body]);
}

/** The link of a message of any known format. */
export function linkOf(message: Stored): Link {
  return headerOf(message);
}

/** The link and the piece in a message of any known format. */
export function decodeMessage(message: Stored): { link: Link; piece: Uint8Array } {
  const header = headerOf(message);
  const body = message.data.subarray(message.data.indexOf(NEWLINE) + 1);
  if (header.v > 1 && header.crc !== crc32(body)) throw new Damaged(`${nameOf(message)} fails its checksum`);
  if (header.size === undefined) return { link: header, piece: body };
  const piece = expand(body, header.size);
  // Deno gives what it has of an input that is cut short, and no error.
  if (piece?.length !== header.size) throw new Damaged(`${nameOf(message)} cannot be decompressed`);
  return { link: header, piece };
}

function headerOf(message: Stored): Header {
  const end = message.data.indexOf(NEWLINE);
  let header: Header | null = null;
  try {
    header = JSON.parse(toText(end < 0 ? message.data : message.data.subarray(0, end)));
  } catch {
    // It is refused below.
  }
  if (typeof header?.v === "number" && header.v > FORMAT) {
    const known = `this Linefinder knows only 1 and ${FORMAT}`;
    throw new FormatError(`${nameOf(message)} has format version ${header.v}, and ${known}: upgrade it`);
  }
  const numbers = [header?.v, header?.previous, header?.base, header?.piece, header?.pieces];
  if (!numbers.every(Number.isSafeInteger)) throw new Damaged(`${nameOf(message)} is not a journal record`);
  return header!;
}

function expand(body: Uint8Array, size: number): Uint8Array | undefined {
  try {
    // With room for all of it, it is not gathered from many small buffers.
    return zstdDecompressSync(body, { chunkSize: size + 64 });
  } catch {
    return undefined;
  }
}

function nameOf({ sequence, subject }: Stored): string {
  return `message ${sequence} of ${subject}`;
}
