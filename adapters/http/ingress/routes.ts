import { randomUUID } from "node:crypto";
import { CommandError } from "../../../runtime/base/errors.ts";
import { INPUT_BYTES } from "../../../runtime/base/limits.ts";
import { quote } from "../../../runtime/base/text.ts";
import type { Client } from "../../../runtime/client/client.ts";
import { SIGNAL_PREFIX } from "../../../runtime/wire/keys.ts";
import { readBody } from "../body.ts";
import { HttpError, jsonResponse } from "../http_error.ts";
import type { Power } from "../roles.ts";
import { type Asked, filterOf, inputOf, limitOf, prefersAsync, sendOptionsOf, waitMsOf } from "./asked.ts";
import type { Slot } from "./slots.ts";
import { EVENTS, itemsFormat, streamResponse } from "./streams.ts";

/** One thing that can be asked for. In `path`, a word in capitals stands for any segment. */
export type Route =
  & {
    readonly method: "GET" | "POST" | "DELETE";
    readonly path: readonly string[];
    readonly power: Power;
    /** The parameters that its query may have. */
    readonly query?: readonly string[];
  }
  & (
    | { answer(client: Client, asked: Asked): Promise<Response> }
    | { stream(client: Client, asked: Asked, slot: Slot): Promise<Response> }
  );

const ACTOR = ["actors", "TYPE", "KEY"];
const FILTER = ["where", "prefix", "waitingFor"];

/** Each is one method of the client. */
export const ROUTES: readonly Route[] = [
  {
    method: "POST",
    path: [...ACTOR, "NAME"],
    power: "send commands and signals",
    query: ["after", "at"],
    answer: post,
  },
  { method: "GET", path: ACTOR, power: "read actors", answer: state },
  { method: "GET", path: [...ACTOR, "results", "NAME"], power: "read actors", answer: result },
  { method: "GET", path: [...ACTOR, "events"], power: "read actors", stream: watch },
  { method: "GET", path: [...ACTOR, "history"], power: "read actors", query: ["limit"], stream: history },
  { method: "GET", path: ["actors", "TYPE"], power: "read actors", query: [...FILTER, "limit", "count"], stream: list },
  { method: "DELETE", path: [...ACTOR, "commands", "NAME"], power: "steer and repair", answer: cancel },
  { method: "POST", path: ["callbacks", "NAME"], power: "complete requests", query: ["error"], answer: complete },
];

async function post(client: Client, asked: Asked): Promise<Response> {
  const { type, key, name } = asked;
  const options = sendOptionsOf(asked);
  const input = await inputOf(asked);
  const isSignal = name.startsWith(SIGNAL_PREFIX);
  if (asked.query.size > 0 && (isSignal || !prefersAsync(asked))) {
    throw new CommandError("bad_header", "only a command with the header Prefer: respond-async can be sent for later");
  }
  if (isSignal) {
    await client.signal(type, key, name.slice(SIGNAL_PREFIX.length), input, { id: options.id });
    return jsonResponse({ id: options.id }, 202);
  }
  if (!prefersAsync(asked)) {
    return jsonResponse(await client.call(type, key, name, input, { ...options, timeout: waitMsOf(asked) }));
  }
  const { id = randomUUID() } = options;
  await client.send(type, key, name, input, { ...options, id });
  return jsonResponse({ id }, 202, { "Preference-Applied": "respond-async" });
}

async function state(client: Client, { type, key }: Asked): Promise<Response> {
  if (await client.has(type, key)) return jsonResponse(await client.state(type, key));
  throw new HttpError("not_found", `no state is stored for ${type} ${quote(key)}`);
}

async function result(client: Client, asked: Asked): Promise<Response> {
  const { request: { signal }, type, key, name: id } = asked;
  return jsonResponse(await client.result(type, key, id, { timeout: waitMsOf(asked), signal }));
}

function watch(client: Client, { request, type, key }: Asked, slot: Slot): Promise<Response> {
  return streamResponse(client.watch(type, key, { signal: slot.signal }), EVENTS, request, slot);
}

function history(client: Client, asked: Asked, slot: Slot): Promise<Response> {
  const { request, type, key } = asked;
  return streamResponse(take(client.history(type, key), limitOf(asked)), itemsFormat(request), request, slot);
}

async function list(client: Client, asked: Asked, slot: Slot): Promise<Response> {
  const { request, type, query } = asked;
  const filter = filterOf(asked);
  if (query.has("count") && query.get("count") !== "false") {
    return jsonResponse({ count: await client.count(type, filter).finally(slot.release) });
  }
  return await streamResponse(take(client.list(type, filter), limitOf(asked)), itemsFormat(request), request, slot);
}

async function cancel(client: Client, { type, key, name }: Asked): Promise<Response> {
  if (await client.cancel(type, key, name)) return jsonResponse({ cancelled: true });
  throw new HttpError("not_found", `${type} ${quote(key)} has no unfinished command with the id ${quote(name)}`);
}

async function complete(client: Client, asked: Asked): Promise<Response> {
  await client.complete(asked.name, asked.query.has("error") ? await errorAnswerOf(asked) : await inputOf(asked));
  return jsonResponse({}, 202);
}

async function errorAnswerOf({ request, query }: Asked): Promise<Error> {
  const status = query.get("error")!;
  if (!/^[45]\d\d$/.test(status)) {
    throw new CommandError("bad_input", `error must be a status from 400 to 599, but is ${quote(status)}`);
  }
  return Object.assign(new Error(await readBody(request, INPUT_BYTES)), { status: Number(status) });
}

async function* take<Item>(items: AsyncIterable<Item>, limit: number): AsyncGenerator<Item> {
  let count = 0;
  for await (const item of items) {
    yield item;
    if (++count >= limit) return;
  }
}
