import { operate } from "./api.js";
import { h } from "./dom.js";
import { cut, moment } from "./format.js";
import { actorLink, card, pager, pageStarts, refreshButton, table } from "./parts.js";

/** One page of what operators have done. */
export async function actionsCard(query) {
  const { actions, next } = await operate("actions", { after: pageStarts(query).at(-1) });
  return card(
    { title: "Operators' actions", note: "of the last 35 days, newest first", buttons: refreshButton() },
    table({
      rows: actions,
      empty: "No operator has changed anything.",
      columns: [
        ["Action", (each) => each.action],
        ["On", target, "prose"],
        ["When", (each) => moment(each.at)],
        ["Role", (each) => each.role],
        ["Details", details, "prose"],
      ],
    }),
    pager("actions", query, next),
  );
}

/** An input that was too long to keep is text, and has none of these fields. */
function target({ input }) {
  const { type, key, pool, run, id, all } = input;
  if (type !== undefined && key !== undefined) return [`${type} `, actorLink({ type, key })];
  return type ?? key ?? input.switch ?? pool ?? run ?? id ?? (all && "all");
}

function details({ input, result }) {
  const summary = h("summary", {}, h("code", {}, cut(JSON.stringify(result ?? input), 60)));
  return h("details", {}, summary, h("pre", {}, JSON.stringify({ input, result }, null, 2)));
}
