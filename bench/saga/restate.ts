import { startRestate } from "../support/restate.ts";
import { raceSagas } from "./work.ts";

/** Each saga is one call to a virtual object, through the ingress. */
export async function restate(orders: number, atOnce: number): Promise<number> {
  await using server = await startRestate();
  return await raceSagas((order) => server.call(`order/order-${order}/place`, order), orders, atOnce);
}
