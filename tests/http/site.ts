import { type Client, createIngress, defineActor, TerminalError } from "../../mod.ts";

/** Fails, waits and succeeds in each way that HTTP has an answer for. */
export const order = defineActor({
  type: "order",
  history: "1 day",
  state: () => ({ status: "new", city: 0 }),
  retry: { attempts: 1 },
  timeout: "1 hour",
  commands: {
    set(ctx, fields: object) {
      Object.assign(ctx.state, fields);
      return ctx.key;
    },
    count: (ctx) => ++ctx.state.city,
    nothing() {},
    refuse() {
      throw new TerminalError("out of stock", { deadLetter: false, details: { left: 0 } });
    },
    stumble() {
      throw new Error("the floor is wet");
    },
    approve: (ctx) => ctx.waitFor("approval"),
    ask: (ctx) => ctx.request("north.1", {}),
  },
});

export const TOKENS = { operator: "o-secret", viewer: "v-secret", publisher: "p-secret", device: "d-secret" };

type Handler = (request: Request) => Promise<Response> | Response;

/** Sends requests to a handler or a server. A request is written `METHOD /path`. */
export function caller(handler: Handler, base = "http://shop.invalid", token: string | undefined = TOKENS.operator) {
  const open = (line: string, body?: unknown, headers: Record<string, string> = {}, signal?: AbortSignal) => {
    const [method, path] = line.split(" ");
    return handler(
      new Request(base + path, {
        method,
        signal,
        body: body === undefined || body instanceof Uint8Array ? body as BodyInit : JSON.stringify(body),
        headers: { "Content-Type": "application/json", ...token && { Authorization: `Bearer ${token}` }, ...headers },
      }),
    );
  };
  const ask = async (...args: Parameters<typeof open>) => {
    const response = await open(...args);
    return [response.status, JSON.parse(await response.text())] as const;
  };
  return { open, ask };
}

export function ingressOf(client: Client, options: Partial<Parameters<typeof createIngress>[1]> = {}) {
  return caller(createIngress(client, { tokens: TOKENS, ...options }));
}

/** The data of each server-sent event. */
export async function* eventsOf({ body }: Response) {
  let text = "";
  for await (const chunk of body!.pipeThrough(new TextDecoderStream())) {
    const events = (text + chunk).split("\n\n");
    text = events.pop()!;
    for (const event of events) if (event.startsWith("data: ")) yield JSON.parse(event.slice(6));
  }
}
