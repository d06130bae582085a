import { operate } from "./api.js";
import { reason, span } from "./format.js";
import { actorLink, card, countColumn, table } from "./parts.js";

/** Listing mailboxes has every node look at all of its own, so it is done less often than the rest. */
const LISTS_EVERY_MS = 4_000;

let lists = { askedAt: -Infinity };

/** The cards for the oldest and the deepest mailboxes. */
export async function mailboxCards() {
  if (performance.now() > lists.askedAt + LISTS_EVERY_MS) {
    lists = { ...await operate("mailboxes"), askedAt: performance.now() };
  }
  const list = (title, note, rows) =>
    card(
      { title, note },
      table({
        rows,
        keyOf: ({ type, key }) => `${type} ${key}`,
        empty: "Every mailbox is empty. Any key can still be looked up, at the top of the page.",
        columns: [
          ["Key", actorLink, "prose"],
          ["Type", (row) => row.type],
          countColumn("Commands", (row) => row.size),
          ["First command", (row) => row.command],
          ["Age", (row) => span(lists.at - row.storedAt), "number"],
          ["Why it waits", (row) => reason(row.wait.why), "prose"],
        ],
      }),
    );
  return [
    list("Oldest mailboxes", "whose first command has waited longest", lists.oldest),
    list("Deepest mailboxes", "that hold the most commands", lists.deepest),
  ];
}
