import { fromPromise, setup } from "xstate";
import { contextOf, defineActor, defineMachineActor, RetryLater, TerminalError } from "../../mod.ts";
import { account } from "./actors.ts";

const DECADES_MS = 30_000 * 86_400_000;

/** Its key is so long that a few commands fill a batch of history. */
export const LONG_KEY = "k".repeat(500);
export const LONG_KEY_COMMANDS = 1_200;

/** What the functions and HTTP requests of {@link orderType} reach. It is given a step's name and its id. */
export type Outside = (name: string, id: string) => string | Promise<string>;

/** Answers every `fetch` of this process until it is disposed of. A step is named by its URL, so no free port will do. */
export function answerFetches(outside: Outside): Disposable {
  const real = globalThis.fetch;
  globalThis.fetch = (async (...args: ConstructorParameters<typeof Request>) => {
    const { url, headers } = new Request(...args);
    return new Response(await outside(new URL(url).pathname, headers.get("Idempotency-Key")!));
  }) as typeof fetch;
  return { [Symbol.dispose]: () => void (globalThis.fetch = real) };
}

/**
 * The type that has what format 2 added. Most of its commands take two steps of one kind, of which the store has the
 * first finished and the second open. Change only what a user could change too.
 */
export function orderType(outside: Outside) {
  return defineActor({
    type: "order",
    history: "36500 days",
    retry: { attempts: Infinity },
    state: () => ({ history: [] as unknown[] }),
    commands: {
      note: (ctx, entry: unknown) => void ctx.state.history.push(entry),
      touch() {},
      async run(ctx) {
        for (const name of ["reserve", "charge"]) {
          ctx.state.history.push(await ctx.run(name, ({ id }) => outside(name, id), { switch: "payments" }));
        }
      },
      async fetch(ctx) {
        for (const path of ["quote", "ship"]) {
          ctx.state.history.push(await (await ctx.fetch(`http://shop.invalid/${path}`)).text());
        }
      },
      async request(ctx) {
        ctx.state.history.push(await ctx.request("bank.check", ctx.key), await ctx.request("bank.transfer", ctx.key));
      },
      async sleep(ctx) {
        await ctx.sleep(1);
        await ctx.sleep("5 seconds");
        ctx.state.history.push("slept");
      },
      async call(ctx) {
        ctx.state.history.push(await ctx.call(account, "called", "note", "once"));
        ctx.state.history.push(await ctx.call(account, "paused", "note", "called"));
      },
      async waitFor(ctx) {
        ctx.state.history.push(await ctx.waitFor("answer"), await ctx.waitFor("answer", { timeout: "36000 days" }));
      },
      async refusedStep(ctx) {
        const refuse = async () => {
          throw new TerminalError(await outside("refuse", ""));
        };
        ctx.state.history.push(await ctx.run("refuse", refuse).catch((error: Error) => error.message));
        ctx.state.history.push(await ctx.run("second try", ({ attempt }) => laterThanFirst(attempt)));
      },
      retried: (ctx) => void ctx.state.history.push(laterThanFirst(ctx.attempt)),
      batched: {
        batch: 10,
        async handle(ctx, entries: string[]) {
          await ctx.run("insert", ({ id }) => outside("insert", id));
          ctx.state.history.push(entries);
          return entries;
        },
      },
      yearly: (ctx) => void ctx.schedule("yearly", { cron: "0 0 1 1 *", timeZone: "Asia/Shanghai", command: "touch" }),
      nextYear: (ctx) => ctx.firesAt("yearly"),
      forward: (ctx, entry: string) => ctx.send(account, "forwarded", "note", entry),
    },
  });
}

/** A statechart, of which the store has one key that waits for a delay and one in the middle of its steps. */
export function membershipType(outside: Outside) {
  const step = (name: string) => fromPromise(({ self }) => contextOf(self).run(name, ({ id }) => outside(name, id)));
  const machine = setup({ actors: { verify: step("verify"), renew: step("renew") } }).createMachine({
    initial: "visitor",
    states: {
      visitor: { on: { begin: "trial", subscribe: "verifying" } },
      trial: { after: { 5_000: "lapsed" } },
      lapsed: {},
      verifying: { invoke: { src: "verify", onDone: "renewing" }, after: { [DECADES_MS]: "lapsed" } },
      renewing: { invoke: { src: "renew", onDone: "member" }, after: { [DECADES_MS]: "lapsed" } },
      member: {},
    },
  });
  return defineMachineActor({ type: "membership", machine });
}

function laterThanFirst(attempt: number): string {
  if (attempt === 1) throw new RetryLater("5 seconds");
  return `attempt ${attempt}`;
}
