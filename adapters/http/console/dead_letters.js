import { act, change, operate } from "./api.js";
import { openDialog } from "./dialogs.js";
import { byId, h, show } from "./dom.js";
import { amount, counted, moment } from "./format.js";
import {
  actions,
  actorLink,
  address,
  card,
  operatorButton,
  pager,
  pageStarts,
  pill,
  refreshButton,
  table,
} from "./parts.js";

const CODES = [
  ...["failed", "rejected", "crashed", "deadlock", "too_large"],
  ...["bad_input", "bad_key", "bad_header", "bad_subject", "unknown_type", "unknown_command"],
];

/** Fills the filter form from the query, and has it lead to the first page of what it asks for. */
export function prepareFilter(query) {
  const form = byId("filter");
  show(form.elements.code, h("option", { value: "" }, "Any cause"), CODES.map((code) => h("option", {}, code)));
  for (const name of ["type", "key", "code"]) form.elements[name].value = query[name] ?? "";
  form.onsubmit = (event) => {
    event.preventDefault();
    location.hash = address("dead", [...new FormData(form)].filter(([, value]) => value !== ""));
    dispatchEvent(new Event("changed"));
  };
}

/** One page of dead letters. */
export async function deadLetterCard({ type, key, code, pages }) {
  const filter = Object.fromEntries(Object.entries({ type, key, code }).filter(([, value]) => value !== undefined));
  const after = pageStarts({ pages }).at(-1);
  const { letters, next } = await operate("dead.list", { ...filter, after });
  const filtered = Object.keys(filter).length > 0;
  const none = filtered ? "No dead letter matches." : "There are no dead letters.";
  return card(
    {
      title: "Dead letters",
      note: "commands that failed or were refused, oldest first",
      buttons: [refreshButton(), letters.length > 0 && bulkButtons(filter, filtered)],
    },
    lettersTable(letters, after === undefined ? none : "None are left on this page.", [
      ["Key", actorLink, "prose"],
      ["Command", (letter) => `${letter.type} ${letter.command}`, "prose"],
    ]),
    pager("dead", { ...filter, pages }, next),
  );
}

/** Dead letters with their errors and buttons, after the columns that say whose they are. */
export function lettersTable(letters, empty, firstColumns) {
  return table({
    rows: letters,
    keyOf: (letter) => letter.id,
    empty,
    columns: [
      ...firstColumns,
      ["Failed", (letter) => moment(letter.failedAt)],
      ["Cause", (letter) => pill("bad", letter.error.code)],
      ["Error", details, "prose"],
      ["", letterButtons],
    ],
  });
}

function details({ id, error, body, encoding, subject, traceparent, stack }) {
  const facts = Object.entries({
    id,
    subject,
    [encoding ? "input, in base64" : "input"]: body || "(none)",
    traceparent,
  });
  const lines = facts.filter(([, value]) => value !== undefined).map((fact) => fact.join(": "));
  return h(
    "details",
    {},
    h("summary", {}, error.message),
    h("pre", {}, lines.join("\n")),
    stack && h("pre", {}, stack),
  );
}

function letterButtons({ id, type, key, command, subject }) {
  return actions(
    // A message that never was a readable command has its subject kept, and there is nothing to retry.
    subject === undefined && operatorButton("Retry", key, () => act("dead.retry", { id }, retried)),
    operatorButton(
      "Drop",
      key,
      () => confirmDrop("Drop this dead letter?", `${type} ${key} ${command} will never run.`, { id }),
    ),
  );
}

function bulkButtons(filter, filtered) {
  const which = filtered ? filter : { all: true };
  const [all, those] = filtered ? ["matching", "every dead letter that matches"] : ["all", "every dead letter"];
  const retry = {
    title: `Retry ${those}?`,
    text: "That is on all pages. Each command goes to the back of its key's order.",
    verb: "Retry",
    submit: () => change("dead.retry", which, retried),
  };
  return [
    operatorButton(`Retry ${all}`, undefined, () => openDialog(retry)),
    operatorButton(`Drop ${all}`, undefined, () => confirmDrop(`Drop ${those}?`, "That is on all pages.", which)),
  ];
}

function confirmDrop(title, text, which) {
  const submit = () => change("dead.drop", which, ({ dropped }) => `Dropped ${counted(dropped, "dead letter")}.`);
  return openDialog({ title, text: `${text} This cannot be undone.`, verb: "Drop", danger: true, submit });
}

function retried({ retried, kept }) {
  return `Retried ${counted(retried, "command")}.${kept > 0 ? ` Kept ${amount(kept)} that cannot be read.` : ""}`;
}
