import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { CommandError, messageOf, TerminalError } from "../base/errors.ts";
import { NAME_LENGTH } from "../base/limits.ts";
import { join, shorten } from "../base/text.ts";
import { hash } from "../wire/keys.ts";
import { type AttemptFailure, FailedAttempt, failureOfStatus } from "./attempt_failure.ts";
import type { FetchOptions } from "./context.ts";
import type { RetryPolicy } from "./retry.ts";
import type { RunStep, StepAttempt } from "./step.ts";
import { checkStepName, checkStepOptions, UnstorableResult } from "./step_arguments.ts";

/** Makes an HTTP request, as the global `fetch` does. */
export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** A response as it is recorded. */
interface RecordedResponse {
  readonly status: number;
  readonly statusText: string;
  readonly headers: [string, string][];
  /** In base64. */
  readonly body: string;
}

/** The largest body of a response. */
const BODY_BYTES = 1024 * 1024;
/** A `Response` with one of these cannot have a body. */
const EMPTY_STATUSES = [204, 205, 304];

/**
 * The step for the arguments of `ctx.fetch`. Headers, and the query and login of a URL, may hold secrets. So they are
 * no part of the step's name, and no error quotes them.
 */
export function fetchStep(
  fetch: Fetch,
  address: string | URL,
  options: FetchOptions = {},
  typeRetry: RetryPolicy,
  { traceparent, now }: { traceparent(): string | undefined; now(): number },
): RunStep {
  const url = URL.parse(String(address));
  if (url === null || (url.protocol !== "http:" && url.protocol !== "https:")) {
    throw new Error("the URL must be text or a URL that starts with http:// or https://");
  }
  if (typeof options !== "object" || options === null) throw new Error("the options must be an object");
  const { switch: queue = url.hostname.replace(/\.$/, ""), name, timeout, retry, ...init } = options;
  if (name !== undefined) checkStepName(name);
  init.body = copyOf(init.body);
  const headers = headersFor(url, init);
  const label = labelFor(init.method ?? "GET", name ?? url.origin + url.pathname);
  const run = async ({ id, signal }: StepAttempt): Promise<string> => {
    if (!headers.has("Idempotency-Key")) headers.set("Idempotency-Key", id);
    const parent = headers.get("traceparent") ?? traceparent();
    if (parent !== undefined) headers.set("traceparent", parent);
    try {
      const either = init.signal ? AbortSignal.any([signal, init.signal]) : signal;
      const response = await fetch(url.href, { ...init, headers, signal: either });
      const failure = failureOfStatus(response.status, response.headers.get("Retry-After") ?? undefined, now());
      if (failure === undefined) return JSON.stringify(await record(response, label));
      void response.body?.cancel().catch(() => undefined);
      throw new FailedAttempt({ ...failure, message: `${label} answered ${response.status}` });
    } catch (error) {
      if (error instanceof FailedAttempt || error instanceof UnstorableResult) throw error;
      // It would abort every further attempt too, and those would pass for an outage of the host.
      if (init.signal?.aborted) throw new TerminalError(`${label} was aborted; to limit each attempt, use timeout`);
      throw new FailedAttempt(unreachable(label, url, error));
    }
  };
  const read = (json: string): Response => replay(JSON.parse(json), url.href);
  const checked = checkStepOptions({ switch: queue, timeout, retry }, typeRetry);
  return { kind: "fetch", label, fingerprint: fingerprintOf(url, init.body), run, read, ...checked };
}

/** The body as it is now. It is sent later, and perhaps many times, and the handler may have changed it by then. */
function copyOf(body: unknown): string | Blob | URLSearchParams | FormData | Uint8Array<ArrayBuffer> | null {
  if (body === undefined || body === null) return null;
  if (typeof body === "string" || body instanceof Blob) return body;
  if (body instanceof URLSearchParams) return new URLSearchParams(body);
  if (body instanceof ArrayBuffer) return new Uint8Array(body.slice(0));
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice();
  if (!(body instanceof FormData)) {
    throw new Error("the body must be text, bytes, a Blob or a form, since a stream cannot be sent again");
  }
  const copy = new FormData();
  body.forEach((value, field) => copy.append(field, value));
  return copy;
}

/** 32 bits of a hash, which do not give a secret away. A Blob cannot be read at once, so only its size counts. */
function fingerprintOf({ href }: URL, body: RequestInit["body"]): number {
  const digest = createHash("sha256").update(`${href} `);
  const add = (part: unknown): unknown =>
    digest.update(part instanceof Uint8Array ? part : String(part instanceof Blob ? part.size : part));
  if (body instanceof FormData) body.forEach((value, field) => [field, value].forEach(add));
  else add(body);
  return digest.digest().readUInt32BE();
}

/** It also moves a login from the URL, where `fetch` would refuse and quote it, to a header. */
function headersFor(url: URL, init: RequestInit): Headers {
  try {
    const headers = new Headers(init.headers);
    if ((url.username !== "" || url.password !== "") && !headers.has("Authorization")) {
      const login = `${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`;
      headers.set("Authorization", `Basic ${Buffer.from(login).toString("base64")}`);
    }
    url.username = url.password = "";
    // What is wrong here would be wrong on every attempt, and must not pass for an outage.
    new Request(url.href, { ...init, headers });
    return headers;
  } catch {
    throw new Error("the method, a header, the login or the body is not valid in an HTTP request; a GET has no body");
  }
}

function labelFor(method: string, name: string): string {
  const label = `${method.toUpperCase()} ${name}`;
  return label.length <= NAME_LENGTH ? label : `${shorten(label, NAME_LENGTH)}${hash(label)}`;
}

async function record({ status, statusText, headers, body }: Response, label: string): Promise<RecordedResponse> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of body ?? []) {
    chunks.push(chunk);
    bytes += chunk.length;
    if (bytes <= BODY_BYTES) continue;
    const message = `the answer to ${label} is over ${BODY_BYTES} bytes: fetch it in ctx.run, and return what you need`;
    throw new UnstorableResult("", { cause: new CommandError("too_large", message) });
  }
  return { status, statusText, headers: [...headers], body: Buffer.from(join(chunks)).toString("base64") };
}

function replay({ status, statusText, headers, body }: RecordedResponse, url: string): Response {
  const bytes = EMPTY_STATUSES.includes(status) ? null : new Uint8Array(Buffer.from(body, "base64"));
  return Object.defineProperty(new Response(bytes, { status, statusText, headers }), "url", { value: url });
}

function unreachable(label: string, { pathname, search }: URL, error: unknown): AttemptFailure {
  const cause = error instanceof Error && error.cause !== undefined ? error.cause : error;
  let text = messageOf(cause).replace(/\bhttps?:\/\/\S+/g, "the URL");
  if (search !== "") text = text.replaceAll(search.slice(1), "");
  if (pathname !== "/") text = text.replaceAll(pathname, "");
  return { result: "absent", message: `${label} failed: ${shorten(text, 300)}` };
}
