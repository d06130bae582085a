import { byId, h, show } from "./dom.js";
import { amount, counted, latency, span } from "./format.js";
import { actions, address, card, countColumn, gauge, pill, table, typeLink } from "./parts.js";
import { limitsButton, overridesCard, pauseButton } from "./steering.js";

const NODE_TONES = ["good", "info", "other", "warn"];
const NODE_STATES = {
  ready: "good",
  recovering: "warn",
  "standing by": "soft",
  leaving: "soft",
  silent: "bad",
  damaged: "bad",
};

/** Shows a status. */
export function showOverview(status) {
  show(byId("tiles"), tiles(status));
  show(
    byId("tables"),
    switchesCard(status),
    typesCard(status),
    h("div", { class: "pair" }, poolsCard(status), nodesCard(status)),
    overridesCard(status.overrides),
  );
}

function tiles({ actors, unfinished, perSecond, types }) {
  const sum = (name) => types.reduce((total, type) => total + type[name], 0);
  const oldestMs = Math.max(0, ...types.map((type) => type.oldestMs));
  const tile = (label, value, note, tone) =>
    h(
      "dl",
      { class: "tile" },
      h("dt", {}, label),
      h("dd", {}, h("strong", { class: tone }, amount(value)), h("small", {}, note)),
    );
  return [
    tile("Done a second", perSecond.done, `${amount(sum("done"))} since start`),
    tile("Unfinished commands", unfinished, oldestMs > 0 ? `the oldest for ${span(oldestMs)}` : "nothing is waiting"),
    tile("Dormant actors", actors.dormant, "only their state is kept"),
    tile("Ready actors", actors.ready, "waiting for an executor"),
    tile(
      "Actors in progress",
      actors.inProgress,
      actors.paused > 0 ? `and ${amount(actors.paused)} paused` : "running or in a step",
    ),
    tile(
      "Failed since start",
      sum("failed"),
      h("a", { href: address("dead") }, "See dead letters"),
      sum("failed") > 0 && "bad",
    ),
  ];
}

function switchesCard({ switches }) {
  const reached = { inFlight: "at its limit", adaptive: "at its adaptive limit", rate: "at its rate limit" };
  const stateOf = ({ paused, breaker, queued, limitedBy }) => {
    if (paused) return ["warn", "paused"];
    if (breaker !== "closed") return ["bad", breaker === "probing" ? "down, probing" : "down"];
    return queued > 0 ? ["info", reached[limitedBy ?? "inFlight"]] : ["good", "up"];
  };
  // The row that stands for all the subjects beyond the metered ones has a space in its name, and cannot be steered.
  const steer = ({ subject, paused, limits, adaptive }) =>
    !subject.includes(" ") &&
    actions(limitsButton("switch", subject, { ...limits, adaptive }), pauseButton({ switch: subject }, paused));
  return card(
    { title: "Switches", note: "where requests and other steps queue" },
    table({
      rows: switches,
      keyOf: (each) => each.subject,
      empty: "No request has been sent yet. A switch appears here with its first.",
      columns: [
        ["Subject", (each) => each.subject],
        ["State", (each) => pill(...stateOf(each))],
        ["In flight", (each) => gauge(each.inFlight, each.allowed, stateOf(each)[0])],
        ["Other limits", otherLimits],
        countColumn("Queued", (each) => each.queued),
        countColumn("Answers/s", (each) => each.perSecond.answers),
        ["Answer p50 / p99", (each) => latency(each.answerMs), "number"],
        countColumn("Timeouts", (each) => each.timeouts, "warn"),
        countColumn("Retries", (each) => each.retries),
        ["", steer],
      ],
    }),
  );
}

/** The gauge has the limit that is in force, which for an adaptive switch is not the configured one. */
function otherLimits({ adaptive, limits: { inFlight, rate } }) {
  const ceiling = inFlight === null ? "adaptive" : `adaptive up to ${amount(inFlight)}`;
  const limits = [adaptive && ceiling, rate !== null && `${amount(rate)} a second`].filter(Boolean);
  return limits.length > 0 && h("span", { class: "soft" }, limits.join(", "));
}

/** Every type with its figures. */
export function typesCard({ types }) {
  return card(
    { title: "Actor types", note: "totals count from each node's start" },
    table({
      rows: types,
      keyOf: (type) => type.name,
      empty: "No node has answered.",
      columns: [
        ["Type", (type) => [typeLink(type.name), " ", type.paused && pill("warn", "paused")]],
        countColumn("Dormant", (type) => type.dormant),
        countColumn("Awake", (type) => type.awake),
        countColumn("Done/s", (type) => type.perSecond.done),
        countColumn("Done", (type) => type.done),
        countColumn("Failed", (type) => type.failed, "bad"),
        countColumn("Superseded", (type) => type.superseded),
        countColumn("Retries", (type) => type.retries),
        ["Waiting p50 / p99", (type) => latency(type.waitingMs), "number"],
        ["Handler p50 / p99", (type) => latency(type.handlerMs), "number"],
        ["", (type) => actions(pauseButton({ type: type.name }, type.paused))],
      ],
    }),
  );
}

function poolsCard({ pools }) {
  return card(
    { title: "Pools", note: "limits are for each node" },
    table({
      rows: pools,
      keyOf: (pool) => pool.name,
      empty: "No node has answered.",
      columns: [
        ["Pool", (pool) => pool.name],
        ["Busy executors", (pool) => gauge(pool.busy, pool.size)],
        ["Core / max", ({ limits }) => `${amount(limits.core)} / ${amount(limits.max)}`, "number"],
        countColumn("Ready", (pool) => pool.ready),
        countColumn("Commands", (pool) => pool.commands),
        ["", (pool) => actions(limitsButton("pool", pool.name, pool.limits))],
      ],
    }),
  );
}

function nodesCard({ nodes, partitions, at }) {
  const toneOf = (id) => {
    const index = nodes.findIndex((node) => node.id === id && node.state !== "silent");
    return index < 0 ? "bad" : NODE_TONES[index % NODE_TONES.length];
  };
  const cells = partitions.map((owner, index) =>
    h("span", { class: toneOf(owner), title: `Partition ${index}: ${owner ?? "no owner"}` }, index)
  );
  return card(
    { title: "Nodes", note: `sharing ${counted(partitions.length, "partition")}` },
    table({
      rows: nodes,
      keyOf: (node) => node.id,
      empty: "No node is running.",
      columns: [
        ["Node", (node) => h("code", { class: toneOf(node.id) }, node.id)],
        ["Process", (node) => `${node.host}, ${node.pid}`],
        ["State", (node) => pill(NODE_STATES[node.state], node.state)],
        countColumn("Partitions", (node) => node.partitions.length),
        ["Up", (node) => node.startedAt === null ? "–" : span(at - node.startedAt), "number"],
      ],
    }),
    h("footer", { class: "partitions" }, cells),
  );
}
