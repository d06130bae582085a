import { CommandError } from "../../../runtime/base/errors.ts";
import { parseInput } from "../../../runtime/base/json.ts";
import { INPUT_BYTES } from "../../../runtime/base/limits.ts";
import { quote } from "../../../runtime/base/text.ts";
import { optionsFromHeaders, parseTime, type SendOptions } from "../../../runtime/wire/options.ts";
import type { ListFilter } from "../../../runtime/wire/queries.ts";
import { parseConditions } from "../../where_conditions.ts";
import { readBody, requireJsonType } from "../body.ts";

/** A request, with the parts of its path decoded. Those that its route lacks are empty. */
export interface Asked {
  readonly request: Request;
  readonly query: URLSearchParams;
  readonly type: string;
  readonly key: string;
  /** A command, a command's id or a request's id. */
  readonly name: string;
}

const DEFAULT_WAIT_SECONDS = 60;
const LONGEST_WAIT_SECONDS = 300;

/** The body as JSON. An empty one is no input, and needs no type. */
export async function inputOf({ request }: Asked): Promise<unknown> {
  const body = await readBody(request, INPUT_BYTES);
  if (body !== "") requireJsonType(request);
  return parseInput(body);
}

/** Whether the caller wants no result. */
export function prefersAsync(asked: Asked): boolean {
  return preference(asked, "respond-async") !== undefined;
}

/** How long to wait for a result. */
export function waitMsOf(asked: Asked): number {
  const seconds = preference(asked, "wait") ?? String(DEFAULT_WAIT_SECONDS);
  if (/^\d+(\.\d+)?$/.test(seconds)) return Math.ceil(1000 * Math.min(Number(seconds), LONGEST_WAIT_SECONDS));
  throw new CommandError("bad_header", `the wait in Prefer must be a number of seconds, but is ${quote(seconds)}`);
}

/** The options of a command. The headers are those of a plain NATS message, and `Idempotency-Key`. */
export function sendOptionsOf({ request: { headers }, query }: Asked): SendOptions {
  const idempotencyKey = headers.get("idempotency-key")?.replace(/^"(.*)"$/, "$1");
  const given: Record<string, string> = Object.fromEntries(headers);
  if (idempotencyKey !== undefined) given["lf-id"] = idempotencyKey;
  // Runtimes decode other bytes in different ways, and the same header would then be two ids.
  if (!/^[\x20-\x7e]{1,512}$/.test(given["lf-id"] ?? "none")) {
    throw new CommandError("bad_header", "Idempotency-Key must be 1 to 512 characters of ASCII");
  }
  const { id, priority, issuedAt, traceparent } = optionsFromHeaders(given);
  const after = query.get("after") ?? undefined;
  const at = query.has("at") ? parseTime(query.get("at")!) : undefined;
  if (Number.isNaN(at)) {
    throw new CommandError("bad_input", "at must be a time such as 2030-01-31T09:00:00Z, with any + written as %2B");
  }
  if (after !== undefined && at !== undefined) throw new CommandError("bad_input", "give after or at, not both");
  return { id, priority, issuedAt, traceparent, after, at };
}

/** Which actors a list is of. */
export function filterOf({ query }: Asked): ListFilter {
  const whereTyped = parseConditions(query.getAll("where"), "where");
  return { whereTyped, prefix: query.get("prefix") ?? undefined, waitingFor: query.get("waitingFor") ?? undefined };
}

/** How many items are wanted. */
export function limitOf({ query }: Asked): number {
  const text = query.get("limit");
  if (text === null) return Infinity;
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw new CommandError("bad_input", `limit must be a whole number from 1, but is ${quote(text)}`);
}

/** The value of one item of the `Prefer` header (RFC 7240), which is empty if it has none. */
function preference({ request }: Asked, wanted: string): string | undefined {
  for (const item of (request.headers.get("prefer") ?? "").split(/[,;]/)) {
    const [name = "", value = ""] = item.split("=").map((part) => part.trim());
    if (name.toLowerCase() === wanted) return value.replace(/^"(.*)"$/, "$1");
  }
  return undefined;
}
