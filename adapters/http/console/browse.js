import { operate } from "./api.js";
import { h } from "./dom.js";
import { counted, cut } from "./format.js";
import { actorLink, address, button, card, pager, pageStarts, problem, refreshButton, table } from "./parts.js";

const PAGE_ROWS = 25;
/** A state with more fields than this is shown in one cell. */
const MOST_COLUMNS = 5;

/** One page of a type's keys, under the form that filters them. */
export async function browseCard(query) {
  const { type } = query;
  const count = button("Count", undefined, ({ target }) => showCount(target, query));
  const heading = { title: `Keys of ${type}`, note: "in no particular order", buttons: [count, refreshButton()] };
  try {
    const input = { ...filterOf(query), limit: PAGE_ROWS, after: pageStarts(query).at(-1) };
    // Looking through millions of states for a few takes as long as it takes.
    const { items, next } = await operate("list", input, Infinity);
    const columns = [["Key", ({ key }) => actorLink({ type, key }), "prose"], ...stateColumns(items)];
    const empty = input.after === undefined ? "No key matches." : "No more keys match.";
    return card(
      heading,
      filterForm(query),
      table({ rows: items, keyOf: ({ key }) => key, empty, columns }),
      pager("actors", query, next),
    );
  } catch (error) {
    return card(heading, filterForm(query), problem(error));
  }
}

async function showCount(button, query) {
  button.textContent = "Counting…";
  try {
    button.textContent = counted((await operate("count", filterOf(query), Infinity)).count, "key");
  } catch {
    button.textContent = "Counting failed";
  }
}

function filterForm(query) {
  const onsubmit = (event) => {
    event.preventDefault();
    const filled = [...new FormData(event.target)].filter(([, value]) => value !== "");
    location.hash = address("actors", [["type", query.type], ...filled]);
    dispatchEvent(new Event("changed"));
  };
  const input = (name, label, placeholder) =>
    h("input", {
      name,
      "aria-label": label,
      placeholder,
      value: query[name],
      autocomplete: "off",
      spellcheck: "false",
    });
  return h(
    "form",
    { class: "toolbar", "aria-label": "Filter keys", onsubmit },
    input("prefix", "Key starts with", "Key starts with"),
    input("where", "State has", "State has, as in status=suspended"),
    input("waitingFor", "Waits for the signal", "Waits for the signal"),
    h("button", {}, "Filter"),
  );
}

/** Conditions on the state are separated by commas. A comma that no `PATH=` follows is part of a value. */
function filterOf({ type, prefix, waitingFor, where = "" }) {
  const conditions = where.split(/,(?=[^,=]+=)/).filter((text) => text.trim() !== "").map((text) => {
    // Read as tests for equality, `a!=1`, `a>=1` and `a==1` would find nothing, and not say why.
    const [, path, value] = /^([^=]*[^=!<>])=(?!=)(.*)$/s.exec(text) ?? [];
    if (path === undefined) throw new Error(`write a condition as PATH=VALUE, and not as "${text}"`);
    return [path.trim(), value.trim()];
  });
  const whereTyped = Object.fromEntries(conditions);
  if (Object.keys(whereTyped).length < conditions.length) throw new Error("give each path once");
  return { type, prefix, waitingFor, whereTyped };
}

function stateColumns(items) {
  const text = (value) => value !== undefined && cut(typeof value === "string" ? value : JSON.stringify(value), 160);
  const cell = (value) => typeof value === "object" ? h("code", {}, text(value)) : text(value);
  const areRecords = items.every(({ state }) => typeof state === "object" && state !== null && !Array.isArray(state));
  const fields = areRecords ? [...new Set(items.flatMap(({ state }) => Object.keys(state)))] : [];
  if (fields.length === 0 || fields.length > MOST_COLUMNS) return [["State", ({ state }) => cell(state), "prose"]];
  return fields.map((name) => [name || '""', ({ state }) => Object.hasOwn(state, name) && cell(state[name]), "prose"]);
}
