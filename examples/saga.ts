// An order that reserves stock, waits up to two days for approval, and charges a card. If any of that fails, it undoes
// what it has done. Every step is recorded, so the node may be killed at any point.
import { defineActor, start, TerminalError } from "linefinder";

export const stock = defineActor({
  type: "stock",
  state: () => ({ count: 0 }),
  commands: {
    add(ctx, count: number) {
      ctx.state.count += count;
      return ctx.state.count;
    },
    take(ctx, count: number) {
      if (count > ctx.state.count) throw new TerminalError("sold out", { deadLetter: false });
      ctx.state.count -= count;
      return ctx.state.count;
    },
  },
});

/** Stands for a payment provider, which charges once for each idempotency key. */
export const charges = new Map<string, number>();

function charge(idempotencyKey: string, cents: number): string {
  if (cents > 100_000) throw new TerminalError("the card was declined");
  charges.set(idempotencyKey, cents);
  return `receipt ${idempotencyKey}`;
}

export const purchase = defineActor({
  type: "purchase",
  state: () => ({ status: "new", receipt: "" }),
  commands: {
    async place(ctx, { item, count, cents }: { item: string; count: number; cents: number }) {
      await ctx.call(stock, item, "take", count);
      try {
        const approved = await ctx.waitFor<boolean>("approval", { timeout: "2 days" });
        if (!approved) throw new TerminalError("it was not approved");
        ctx.state.receipt = await ctx.run("charge", ({ id }) => charge(id, cents), { switch: "payments" });
        ctx.state.status = "paid";
      } catch (error) {
        await ctx.call(stock, item, "add", count);
        ctx.state.status = `undone: ${(error as Error).message}`;
      }
      return ctx.state.status;
    },
  },
});

if (import.meta.main) {
  await using node = await start({ actors: [stock, purchase] });
  const { client } = node;
  await client.call(stock, "lamp", "add", 5);
  for (const [order, approved] of [["1001", true], ["1002", false]] as const) {
    const placed = client.call(purchase, order, "place", { item: "lamp", count: 2, cents: 4_000 });
    await client.signal(purchase, order, "approval", approved);
    console.log(order, await placed);
  }
  console.log((await client.state(stock, "lamp")).count, "lamps are left");
}
