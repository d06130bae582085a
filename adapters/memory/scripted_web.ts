import type { Fetch } from "../../runtime/actor/fetch_step.ts";
import type { Clock } from "../../runtime/base/clock.ts";

/** One attempt of `ctx.fetch`, as a server sees it. */
export interface FetchedRequest {
  readonly method: string;
  readonly url: string;
  /** With names in lower case. `idempotency-key` is the same on every attempt at one step. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
  /** When it arrived, on the test's clock. */
  readonly at: number;
}

/** Answers an HTTP request. To play a network that fails, throw. */
export type FetchResponder = (request: Request) => Response | Promise<Response>;

/** Plays every HTTP server of a test, and keeps what they were asked. */
export class ScriptedWeb {
  readonly requests: FetchedRequest[] = [];
  readonly #clock: Clock;
  readonly #servers: { readonly prefix: string; readonly respond: FetchResponder }[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add(prefix: string, respond: FetchResponder): void {
    this.#servers.push({ prefix, respond });
  }

  /** A test that scripts no server at all gets the real network. */
  readonly fetch: Fetch = async (url, init) => {
    if (this.#servers.length === 0) return await fetch(url, init);
    const request = new Request(url, init);
    const { method, headers } = request;
    const body = await request.clone().text();
    this.requests.push({ method, url, headers: Object.fromEntries(headers), body, at: this.#clock.now() });
    const server = this.#servers.findLast(({ prefix }) => url.startsWith(prefix));
    if (server === undefined) throw new TypeError("no server of the test has this URL: add one with test.fetch");
    return await server.respond(request);
  };
}
