// A switch that takes a request at once and reports its completion later. It is never given more than two at a time.
import { connect, headers, type NatsConnection } from "@nats-io/transport-node";
import { type Client, start, subscriber } from "linefinder";

/** Accepts each request, and completes it by its id, as a system that calls back minutes later would. */
async function playSwitch(nats: NatsConnection, client: Client): Promise<void> {
  let working = 0;
  for await (const request of nats.subscribe("hlr.591")) {
    const accepted = headers();
    accepted.set("Lf-Accepted", "600"); // It promises to complete the request within ten minutes.
    request.respond("", { headers: accepted });
    working++;
    console.log(`accepted, ${working} in hand`);
    const id = request.headers!.get("Lf-Request-Id");
    setTimeout(() => {
      working--;
      client.complete(id); // Or answer a second time, with request.respond("").
    }, 200);
  }
}

await using node = await start({ switches: { "hlr.*": { inFlight: 2 } } });
const nats = await connect({ servers: node.url });
void playSwitch(nats, node.client);
await nats.flush();
const numbers = ["999591000001", "999591000002", "999591000003", "999591000004"];
const results = await Promise.all(
  numbers.map((each) => node.client.call(subscriber, each, "suspend", { homeCity: 591 })),
);
console.log(results.map(({ status }) => status).join(" "));
await nats.close();
