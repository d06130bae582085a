import { defineActor } from "../../runtime/actor/definition.ts";
import { TerminalError } from "../../runtime/base/errors.ts";

/** The type that the stores of earlier releases were written with. Change only what a user could change too. */
export const account = defineActor({
  type: "account",
  outcomes: true,
  retry: { attempts: Infinity },
  state: () => ({ history: [] as unknown[] }),
  commands: {
    note: (ctx, entry: unknown) => ctx.state.history.push(entry),
    remind: (ctx, at: number) => ctx.schedule("reminder", { at, command: "note", input: "reminded" }),
    remindSoon: (ctx) => ctx.schedule("soon", { after: "5 seconds", command: "note", input: "overdue" }),
    reminder: (ctx) => ctx.firesAt("reminder"),
    async close(ctx) {
      ctx.state.history.push(await ctx.request("bank.check", ctx.key), await ctx.request("bank.close", ctx.key));
    },
    audit(ctx) {
      if (ctx.state.history.length === 0) throw new TerminalError("nothing to audit");
      ctx.state.history.push("audited");
    },
  },
});

/** The rows of the stored run. One is refused. */
export const LIST = "msisdn,home_city\n0591002,591\nnone,591\n";
