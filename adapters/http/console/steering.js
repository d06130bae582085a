import { act, change, onNodes } from "./api.js";
import { openDialog } from "./dialogs.js";
import { h } from "./dom.js";
import { actions, actorLink, card, operatorButton, pill, table } from "./parts.js";

const HINTS = {
  pool: {
    core: "Executors that run whenever there is work",
    max: "The most executors",
    capacity: "Commands that may wait before it grows",
    block: "Commands of one key in a row",
    keepAlive: "Idle time before one retires, in ms or as 60s",
  },
  switch: {
    inFlight: "Requests that await an answer",
    rate: "Requests a second",
    timeout: "Wait for each answer, in ms or as 5s",
    breakAfter: "Failures in a row before it counts as down",
    probeEvery: "Time between tries while it is down",
    adaptive: "Whether it finds its own limit: true or false",
  },
};

/** Pauses or resumes `{ type }`, `{ type, key }` or `{ switch }`. */
export function pauseButton(target, paused) {
  const name = Object.values(target).join(" ");
  const [operation, text, done] = paused ? ["resume", "Resume", "Resumed"] : ["pause", "Pause", "Paused"];
  return operatorButton(text, name, () => act(operation, target, onNodes(`${done} ${name}`)));
}

/** Edits the limits of a pool or a switch. Only those that the operator alters become overrides. */
export function limitsButton(kind, name, limits) {
  const textOf = (limit) => String(limits[limit] ?? "");
  const submit = async (given) => {
    const altered = Object.keys(given).filter((limit) => given[limit].trim() !== textOf(limit));
    const [emptied, filled] = [true, false].map((empty) => altered.filter((limit) => !given[limit].trim() === empty));
    const values = filled.map((
      limit,
    ) => [limit, Number.isNaN(Number(given[limit])) ? given[limit] : Number(given[limit])]);
    const describe = onNodes(`Changed ${name}`);
    if (filled.length > 0) await change("set", { [kind]: name, limits: Object.fromEntries(values) }, describe);
    if (emptied.length > 0) await change("unset", { [kind]: name, limits: emptied }, describe);
  };
  return operatorButton("Limits", name, () =>
    openDialog({
      title: `Limits of ${name}`,
      text: `They hold for ${kind === "pool" ? "each node" : "all nodes together"}, outlast restarts, ` +
        "and beat the config file. Empty a field to go back to what is configured.",
      fields: Object.entries(HINTS[kind]).map(([limit, hint]) => (
        { name: limit, label: limit, hint, value: textOf(limit), placeholder: "no limit" }
      )),
      verb: "Apply",
      submit,
    }));
}

/** Everything that operators have changed, each with the button that undoes it. */
export function overridesCard({ pools, switches, paused }) {
  const pause = (kind, target, name) => ({
    kind,
    target,
    name,
    what: pill("warn", "paused"),
    undo: pauseButton(target, true),
  });
  const limits = (kind, rules) =>
    Object.entries(rules).map(([name, each]) => ({
      kind,
      target: { limitsOf: name },
      name,
      what: h("code", {}, Object.entries(each).map((pair) => pair.join("=")).join(" ")),
      undo: operatorButton(
        "Undo",
        name,
        () => act("unset", { [kind]: name }, onNodes(`Restored the limits of ${name}`)),
      ),
    }));
  return card(
    { title: "Overrides", note: "they outlast restarts, and beat the config file" },
    table({
      rows: [
        ...paused.types.map((type) => pause("type", { type }, type)),
        ...paused.switches.map((subject) => pause("switch", { switch: subject }, subject)),
        ...limits("pool", pools),
        ...limits("switch", switches),
        ...paused.keys.map(([type, key]) => pause(`${type} key`, { type, key }, actorLink({ type, key }))),
      ],
      keyOf: (row) => JSON.stringify([row.kind, row.target]),
      empty: "Nothing is paused, and every limit is as configured.",
      columns: [
        ["Name", (row) => row.name, "prose"],
        ["Kind", (row) => row.kind],
        ["Override", (row) => row.what, "prose"],
        ["", (row) => actions(row.undo)],
      ],
    }),
  );
}
