// Webhooks that reach each customer in order, with retries. All customers share one limit of 20 a second.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { defineActor, start, TerminalError } from "linefinder";

/** One for each customer. The next event waits until this one is delivered, or has become a dead letter. */
export const webhook = defineActor({
  type: "webhook",
  state: () => ({ url: "", delivered: 0 }),
  retry: { attempts: 20, delay: "200ms", maxDelay: "10 minutes" },
  commands: {
    subscribe(ctx, url: string) {
      ctx.state.url = url;
    },
    async deliver(ctx, event: object) {
      // This retries network errors, 408, 429 and 5xx under one Idempotency-Key, and honours Retry-After.
      const response = await ctx.fetch(ctx.state.url, {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify(event),
        switch: "webhooks", // Without this, each host would have limits of its own.
      });
      if (!response.ok) throw new TerminalError(`the customer answered ${response.status}`);
      ctx.state.delivered++;
      return ctx.state.delivered;
    },
  },
});

export const switches = { webhooks: { rate: 20, timeout: "15s" } };

if (import.meta.main) {
  let posts = 0;
  const customer = createServer(async (request, response) => {
    posts++;
    response.statusCode = posts === 2 ? 429 : 200;
    if (response.statusCode === 429) response.setHeader("Retry-After", "1");
    console.log(response.statusCode, (await request.toArray()).join(""));
    response.setHeader("Connection", "close").end();
  }).listen(0, "127.0.0.1");
  await once(customer, "listening");

  await using node = await start({ actors: [webhook], switches });
  await node.client.send(webhook, "shop", "subscribe", `http://127.0.0.1:${(customer.address() as AddressInfo).port}`);
  await Promise.all(["made", "paid", "sent"].map((order) => node.client.call(webhook, "shop", "deliver", { order })));
  customer.close();
}
