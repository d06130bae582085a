import { operate } from "./api.js";
import { h } from "./dom.js";
import { counted, reason } from "./format.js";
import { actorLink, address, card, table, typeLink } from "./parts.js";

/** Asks every type whether it has this key, and looks among the types' names. One find is opened at once. */
export async function searchCard(typed, { types }) {
  const from = location.hash;
  let looks = await lookFor(typed, types);
  // A key may have spaces at its ends, but mostly they come from pasting.
  const text = looks.some(isKnown) ? typed : typed.trim() || typed;
  if (text !== typed) looks = await lookFor(text, types);
  const known = looks.filter(isKnown);
  const named = types.filter(({ name }) => name.toLowerCase().includes(text.toLowerCase()));
  const exact = named.filter(({ name }) => name.toLowerCase() === text.toLowerCase());
  const finds = [...known.map(({ type }) => ({ type, key: text })), ...exact.map(({ name }) => ({ type: name }))];
  if (finds.length === 1 && !looks.some(({ error }) => error) && location.hash === from) {
    location.replace(address("actors", finds[0]));
  }
  const rows = [
    ...known.map(keyRow),
    ...named.map(({ name, dormant, awake }) => [typeLink(name), "a type", counted(dormant + awake, "actor")]),
    ...looks.filter((look) => !isKnown(look)).map(keyRow),
  ];
  return card(
    { title: `Search for ${text}`, note: known.length === 0 && named.length === 0 && "no type has this key" },
    table({
      rows,
      empty: "It is no type's name, and no type takes it as a key.",
      columns: [["Name", (row) => row[0], "prose"], ["Is", (row) => row[1]], ["Found", (row) => row[2], "prose"]],
    }),
  );
}

/** A type whose schema refuses the key is left out. */
async function lookFor(key, types) {
  const look = ({ name: type }) => operate("inspect", { type, key }).catch((error) => ({ type, key, error }));
  return (await Promise.all(types.map(look))).filter(({ error }) => error?.code !== "bad_key");
}

function isKnown({ error, stored, mailbox, timers }) {
  return error === undefined && (stored || mailbox.size > 0 || timers.size > 0);
}

function keyRow(look) {
  const { type, key, error, wait, stored } = look;
  const longer = h("a", { href: address("actors", { type, prefix: key }) }, "See the keys that start with it");
  const found = isKnown(look)
    ? (wait && reason(wait.why)) ?? (stored ? "a stored state" : "a timer")
    : ["Nothing. ", longer];
  return [actorLink(look), `a key of ${type}`, error ? h("span", { class: "bad" }, error.message) : found];
}
