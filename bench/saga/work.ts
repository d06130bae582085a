import { timed } from "../support/trial.ts";

/** Each order is a key of its own, and takes one of this many items from stock. */
export const ITEMS = 1_000;

/** What an order's three steps and its call have given. */
export interface Receipt {
  readonly price: number;
  readonly taken: number;
  readonly charge: string;
  readonly parcel: string;
}

/** The steps do no work, so that only what it costs to make them durable is measured. */
export const steps = {
  quote: (order: number): number => 100 + order % 7,
  charge: (order: number, price: number): string => `charge-${order}-${price}`,
  ship: (order: number): string => `parcel-${order}`,
};

export const itemOf = (order: number): string => `item-${order % ITEMS}`;

/** Sagas a second, with this many under way at once, after a tenth as many to warm up. Every receipt is checked. */
export async function raceSagas(
  place: (order: number) => Promise<Receipt>,
  orders: number,
  atOnce: number,
): Promise<number> {
  let next = 0;
  const taken = new Set<string>();
  const placeUpTo = (end: number) =>
    Promise.all(Array.from({ length: atOnce }, async () => {
      while (next < end) {
        const order = next++;
        const receipt = await place(order);
        if (receipt.charge !== steps.charge(order, steps.quote(order)) || receipt.parcel !== steps.ship(order)) {
          throw new Error(`order ${order} ended wrong: ${JSON.stringify(receipt)}`);
        }
        if (receipt.taken <= Math.ceil(end / ITEMS)) taken.add(`${order % ITEMS} ${receipt.taken}`);
      }
    }));
  await placeUpTo(orders / 10);
  const seconds = await timed(() => placeUpTo(next + orders));
  if (taken.size !== next) throw new Error(`${next - taken.size} calls were lost or made twice`);
  return orders / seconds;
}
