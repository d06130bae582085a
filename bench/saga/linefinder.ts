import { defineActor, start } from "../../mod.ts";
import { itemOf, raceSagas, type Receipt, steps } from "./work.ts";

const stock = defineActor({
  type: "stock",
  state: () => ({ taken: 0 }),
  commands: { take: (ctx) => ++ctx.state.taken },
});

const order = defineActor({
  type: "order",
  state: () => ({ placed: false }),
  commands: {
    async place(ctx, number: number): Promise<Receipt> {
      const price = await ctx.run("quote", () => steps.quote(number));
      const taken = await ctx.call(stock, itemOf(number), "take");
      const charge = await ctx.run("charge", () => steps.charge(number, price));
      const parcel = await ctx.run("ship", () => steps.ship(number));
      ctx.state.placed = true;
      return { price, taken, charge, parcel };
    },
  },
});

/** Each saga is one call through the client. */
export async function linefinder(orders: number, atOnce: number): Promise<number> {
  await using node = await start({ actors: [order, stock] });
  return await raceSagas((number) => node.client.call(order, `order-${number}`, "place", number), orders, atOnce);
}
