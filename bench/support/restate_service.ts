// Restate's service always runs on Bun. Its port is the one argument.
import { object, type ObjectContext } from "@restatedev/restate-sdk";
import { createEndpointHandler } from "@restatedev/restate-sdk/node";
import { createServer } from "node:http2";
import process from "node:process";
import { type Count, count } from "../counter/work.ts";
import { itemOf, steps } from "../saga/work.ts";

const counter = object({
  name: "counter",
  handlers: {
    async add(ctx: ObjectContext, round: number) {
      const state = await ctx.get<Count>("state") ?? { count: 0, disorder: 0 };
      count(state, round);
      ctx.set("state", state);
      return state;
    },
  },
  options: { journalRetention: 0 },
});

const stock = object({
  name: "stock",
  handlers: {
    async take(ctx: ObjectContext) {
      const taken = (await ctx.get<number>("taken") ?? 0) + 1;
      ctx.set("taken", taken);
      return taken;
    },
  },
  options: { journalRetention: 0 },
});

const order = object({
  name: "order",
  handlers: {
    async place(ctx: ObjectContext, number: number) {
      const price = await ctx.run("quote", () => steps.quote(number));
      const taken = await ctx.objectClient(stock, itemOf(number)).take();
      const charge = await ctx.run("charge", () => steps.charge(number, price));
      const parcel = await ctx.run("ship", () => steps.ship(number));
      ctx.set("placed", true);
      return { price, taken, charge, parcel };
    },
  },
  options: { journalRetention: 0 },
});

createServer(createEndpointHandler({ services: [counter, stock, order], logger: () => {} }))
  .listen(Number(process.argv[2]), "127.0.0.1");
