import { CommandError } from "../../runtime/base/errors.ts";
import { join, toExactText } from "../../runtime/base/text.ts";
import { HttpError } from "./http_error.ts";

/** How long a body may take to arrive. */
const BODY_MS = 30_000;
/** What is left of the body is not read, so the connection cannot carry another request. */
const CLOSE = { Connection: "close" };

/** A request's body, read no further than a limit. */
export async function readBody(request: Request, limitBytes: number): Promise<string> {
  if (Number(request.headers.get("content-length")) > limitBytes) throw tooLarge(limitBytes);
  const reader = request.body?.getReader();
  if (reader === undefined) return "";
  let timer: ReturnType<typeof setTimeout> | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new HttpError("too_slow", `the body took over ${BODY_MS} ms`, CLOSE)), BODY_MS);
  });
  const bytes = await Promise.race([readAll(reader, limitBytes), late]).finally(() => clearTimeout(timer));
  const text = toExactText(bytes);
  if (text === undefined) throw new CommandError("bad_input", "the body is not UTF-8: send JSON in that encoding");
  return text;
}

/** No form can send this type, and a script on another site must first ask leave, which it is never given. */
export function requireJsonType({ headers }: Request): void {
  if (/^application\/([\w.-]+\+)?json\s*(;|$)/i.test(headers.get("content-type") ?? "")) return;
  throw new CommandError("bad_header", "send the header Content-Type: application/json");
}

async function readAll(reader: ReadableStreamDefaultReader<Uint8Array>, limitBytes: number): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  for (let length = 0; length <= limitBytes;) {
    const { value, done } = await reader.read().catch(() => {
      throw new CommandError("bad_input", "the body was cut short: send the request again");
    });
    if (done) return join(chunks);
    chunks.push(value);
    length += value.length;
  }
  throw tooLarge(limitBytes);
}

function tooLarge(limitBytes: number): HttpError {
  return new HttpError("too_large", `the body is over ${limitBytes} bytes: send less`, CLOSE);
}
