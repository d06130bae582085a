import { type Context, defineActor, TerminalError } from "../../mod.ts";
import { type Clock, sleep } from "../../runtime/base/clock.ts";

/** The `number`th command of one sender. `onward` is the key that a `forward` goes to. */
export interface Item {
  sender: string;
  number: number;
  onward?: string;
}

/** An item, and which run of a handler recorded it. No two runs have the same number, so a lost one shows. */
export type Line = [sender: string, number: number, run: number];

/** How many sends a `scatter` makes. */
export const FAN_OUT = 6;

export const COMMANDS = [
  "add",
  "add",
  "ask",
  "ask",
  "flaky",
  "refuse",
  "forward",
  "scatter",
  "remind",
  "postpone",
  "dawdle",
  "bulk",
  "bulk",
] as const;

/** An actor type that uses every feature, and keeps a line for each command that took effect. */
export function ledger(clock: Clock) {
  let runs = 0;
  const record = (ctx: Context<{ lines: Line[]; ballast?: string }>, { sender, number }: Item) => {
    ctx.state.lines.push([sender, number, ++runs]);
    return runs;
  };
  return defineActor({
    type: "ledger",
    outcomes: true,
    timeout: "1s",
    state: (): { lines: Line[]; ballast?: string } => ({ lines: [] }),
    commands: {
      add: record,
      async ask(ctx, item: Item) {
        const asked = [1, 2].map((step) => ({ key: ctx.key, ...item, step }));
        const answers = item.number % 2 === 0
          ? await Promise.all(asked.map((body) => ctx.request("echo", body)))
          : [await ctx.request("echo", asked[0]), await ctx.request("echo", asked[1])];
        if (JSON.stringify(answers) !== JSON.stringify(asked)) throw new TerminalError("another request's answer");
        return record(ctx, item);
      },
      flaky(ctx, item: Item) {
        const run = record(ctx, item);
        if (ctx.attempt < 3) throw new Error("not yet");
        return run;
      },
      refuse(ctx, item: Item) {
        record(ctx, item);
        throw new TerminalError("refused");
      },
      forward(ctx, item: Item) {
        ctx.send("ledger", item.onward!, "add", { sender: `${item.sender} via ${ctx.key}`, number: item.number });
        return record(ctx, item);
      },
      scatter(ctx, item: Item) {
        const sender = `${item.sender} via ${ctx.key}`;
        for (let copy = 0; copy < FAN_OUT; copy++) ctx.send("ledger", item.onward!, "add", { ...item, sender });
        return record(ctx, item);
      },
      remind(ctx, item: Item) {
        const input = { sender: `${item.sender} timer ${item.number}`, number: 0 };
        ctx.schedule(input.sender, { after: item.number % 5 * 700, command: "add", input });
        return record(ctx, item);
      },
      postpone(ctx, item: Item) {
        ctx.send("ledger", ctx.key, "add", { sender: `${item.sender} timer ${item.number}`, number: 0 }, {
          after: 900,
        });
        return record(ctx, item);
      },
      // Some first attempts overrun their time limit, and write to the state afterwards.
      async dawdle(ctx, item: Item) {
        await sleep(clock, ctx.attempt === 1 ? item.number % 4 * 400 : 50);
        return record(ctx, item);
      },
      bulk: { batch: 3, handle: (ctx, items: Item[]) => items.map((item) => record(ctx, item)) },
      swell: (ctx, length: number) => void (ctx.state.ballast = "x".repeat(length)),
    },
  });
}
