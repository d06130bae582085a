import { operate } from "./api.js";
import { lettersTable } from "./dead_letters.js";
import { h } from "./dom.js";
import { amount, moment, reason, span } from "./format.js";
import { actions, address, button, card, countColumn, pill, problem, table, typeLink } from "./parts.js";
import { cancelAllButton, cancelButton, editButton } from "./repairs.js";
import { resultButton } from "./results.js";
import { slowAnswer } from "./slow_answer.js";
import { pauseButton } from "./steering.js";

const PHASE_TONES = { dormant: "soft", ready: "info", "in progress": "good" };
const STATUS_TONES = { open: "info", done: "good", failed: "bad", superseded: "soft" };
const HISTORY_ROWS = 20;

const history = slowAnswer("history");
const letters = slowAnswer("dead.list");
/** The actor whose history is being paged, and where each page after the first began. */
let paging = { starts: [] };

/** The cards for one actor. */
export async function actorCards({ type, key }, status) {
  try {
    const actor = await operate("inspect", { type, key });
    return [
      factsCard(actor, status.overrides),
      actor.steps?.size > 0 && stepsCard(actor),
      h("div", { class: "pair" }, mailboxCard(actor), timersCard(actor)),
      lettersCard(actor),
      historyCard(actor),
    ];
  } catch (error) {
    return card({ title: `${type} ${key}` }, h("p", { class: "empty bad" }, `It cannot be shown: ${error.message}.`));
  }
}

function factsCard(actor, { paused }) {
  const { type, key, wait } = actor;
  const keyPaused = paused.keys.some((each) => each[0] === type && each[1] === key);
  const fact = (name, ...value) => [h("dt", { key: name }, name), h("dd", { key: name }, value)];
  const initial = !actor.stored &&
    h("p", { class: "soft" }, "Nothing is stored for this key. This is the initial state.");
  return card(
    { title: `${type} ${key}`, buttons: [pauseButton({ type, key }, keyPaused), editButton(actor)] },
    h(
      "dl",
      { class: "facts" },
      fact(
        "Phase",
        pill(PHASE_TONES[actor.phase], actor.phase),
        " ",
        actor.paused && pill("warn", keyPaused ? "paused" : "its type is paused"),
      ),
      wait ? fact("Why it waits", reason(wait.why)) : fact("Now", "it has nothing to do"),
      wait && fact("Since", `${moment(wait.since)}, ${span(actor.at - wait.since)} ago`),
      wait?.stack && fact("Last failure", h("pre", { class: "stack" }, wait.stack)),
      fact("Place", typeLink(type), `, partition ${actor.partition}, on node `, h("code", {}, actor.node)),
      fact("State", actor.stateProblem ?? [initial, h("pre", {}, JSON.stringify(actor.state, null, 2))]),
    ),
  );
}

function stepsCard({ steps: { size, last }, mailbox, at }) {
  const which = size > last.length ? `the latest ${last.length} of ${amount(size)} ` : "";
  const outcome = ({ result, error }) => error ? h("span", { class: "bad" }, error) : result && h("code", {}, result);
  return card(
    { title: "Steps", note: `${which}of the command ${mailbox.first[0]?.command}` },
    table({
      rows: last,
      columns: [
        ["Step", (step) => [h("span", { class: "soft" }, step.kind), " ", step.name], "prose"],
        ["Status", (step) => pill(STATUS_TONES[step.status], step.status === "open" ? "waiting" : step.status)],
        countColumn("Failed attempts", (step) => step.attempts, "warn"),
        ["Until", (step) => step.until && `${moment(step.until)}, in ${span(step.until - at)}`],
        ["Result", outcome, "prose"],
      ],
    }),
  );
}

function mailboxCard(actor) {
  const { mailbox, at, intakeFull } = actor;
  return card(
    {
      title: "Mailbox",
      note: intakeFull ? "its node is full, so more may wait unread in the inbox" : howMany(mailbox),
      buttons: mailbox.size > 1 && cancelAllButton(actor),
    },
    table({
      rows: mailbox.first,
      keyOf: (each) => each.id,
      empty: "No command is waiting.",
      columns: [
        ["Command", (each) => [each.command, each.notBefore && later(each.notBefore)], "prose"],
        ["Priority", (each) => each.priority],
        ["Age", (each) => span(at - each.storedAt), "number"],
        ["Input", (each) => each.input ? h("code", {}, each.input) : undefined, "prose"],
        ["", (each) => actions(cancelButton(actor, each))],
      ],
    }),
  );
}

function later(at) {
  return h("p", { class: "aside" }, `not before ${moment(at)}`);
}

function timersCard(actor) {
  const { timers, at } = actor;
  return card(
    { title: "Timers", note: howMany(timers) },
    table({
      rows: timers.first,
      empty: "No timer is set.",
      columns: [
        ["Name", (each) => each.name ?? h("span", { class: "soft" }, "sent for later"), "prose"],
        ["Command", (each) => each.command],
        ["Due", (each) => `${moment(each.at)}, in ${span(each.at - at)}`, "prose"],
        ["Repeats", (each) => each.cron ? h("code", {}, each.cron) : "no"],
        ["", (each) => each.id && actions(cancelButton(actor, each))],
      ],
    }),
  );
}

function lettersCard({ type, key }) {
  const { result, error } = letters({ type, key, limit: 5 });
  const all = h("a", { href: address("dead", { type, key }) }, "See all of this key's");
  return (error !== undefined || result?.letters.length > 0) && card(
    { title: "Dead letters", note: error || result.next !== null ? all : "open an error to see its stack" },
    error ? problem(error) : lettersTable(result.letters, "", [["Command", (letter) => letter.command]]),
  );
}

function historyCard({ type, key }) {
  if (paging.type !== type || paging.key !== key) paging = { type, key, starts: [] };
  const { starts } = paging;
  const { result, error } = history({ type, key, limit: HISTORY_ROWS, after: starts.at(-1) });
  const turn = (text, to) =>
    button(text, undefined, () => {
      paging.starts = to;
      dispatchEvent(new Event("changed"));
    });
  const heading = {
    title: "History",
    note: result?.lost > 0
      ? h("span", { class: "bad" }, "stored batches are missing, so it may have gaps")
      : "newest first",
    buttons: [
      starts.length > 0 && turn("Newer", starts.slice(0, -1)),
      result?.next && turn("Older", [...starts, result.next]),
    ],
  };
  if (result === undefined) return card(heading, error ? problem(error) : h("p", { class: "empty" }, "Looking…"));
  return card(
    heading,
    table({
      rows: result.entries,
      empty: starts.length > 0
        ? "There is nothing older."
        : "Nothing is recorded. A type keeps a history only if its definition asks for one.",
      columns: [
        ["Command", (entry) => entry.command],
        ["Ending", ({ status, code }) => pill(STATUS_TONES[status], code ?? status)],
        ["Ended", (entry) => moment(entry.at)],
        ["Took", (entry) => span(entry.at - entry.storedAt), "number"],
        ["Id", (entry) => h("code", {}, entry.id), "prose"],
        ["Run", (entry) => entry.run, "prose"],
        ["", (entry) => actions(resultButton({ type, key }, entry))],
      ],
    }),
  );
}

function howMany({ size, first }) {
  return size > first.length ? `the first ${first.length} of ${amount(size)}` : undefined;
}
