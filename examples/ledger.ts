// Accounts with transfers. A debit and its send are committed together, so money is never made or lost.
import { type Context, defineActor, start, TerminalError } from "linefinder";

type Account = { cents: number; closed: boolean };

export const account = defineActor({
  type: "account",
  state: (): Account => ({ cents: 0, closed: false }),
  commands: {
    deposit(ctx, { cents }: { cents: number }) {
      check(ctx, cents);
      ctx.state.cents += cents;
      return ctx.state.cents;
    },
    transfer(ctx, { to, cents }: { to: string; cents: number }) {
      check(ctx, cents);
      if (cents > ctx.state.cents) throw new TerminalError(`${ctx.key} has only ${ctx.state.cents} cents`);
      ctx.send(account, to, "credit", { from: ctx.key, cents });
      ctx.state.cents -= cents;
      return ctx.state.cents;
    },
    // A send has no result, so a refusal goes back as a second send.
    credit(ctx, { from, cents }: { from: string; cents: number }) {
      if (ctx.state.closed) ctx.send(account, from, "refund", { cents });
      else ctx.state.cents += cents;
    },
    refund(ctx, { cents }: { cents: number }) {
      ctx.state.cents += cents;
    },
    close(ctx) {
      ctx.state.closed = true;
    },
  },
});

function check(ctx: Context<Account>, cents: number): void {
  if (ctx.state.closed) throw new TerminalError(`${ctx.key} is closed`);
  if (!Number.isSafeInteger(cents) || cents <= 0) throw new TerminalError("cents must be a whole number above 0");
}

if (import.meta.main) {
  await using node = await start({ actors: [account] });
  await node.client.send(account, "savings", "deposit", { cents: 1_000 });
  console.log("savings has", await node.client.call(account, "savings", "transfer", { to: "rent", cents: 300 }));
  await node.client.call(account, "savings", "transfer", { to: "rent", cents: 900 })
    .catch((error) => console.log("refused:", error.message));
}
