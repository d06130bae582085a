import { isOperator } from "./api.js";
import { h } from "./dom.js";
import { amount } from "./format.js";

/** A titled section, with buttons at the right of its title if there are any. */
export function card({ title, note, buttons }, ...content) {
  const header = h("header", {}, h("h2", {}, title), note && h("p", {}, note), buttons && actions(buttons));
  return h("section", { class: "card", key: title, "aria-label": title }, header, content);
}

/** A table, or `empty` if it has no rows. A column is its heading, a function from row to cell, and a class. */
export function table({ rows, keyOf, empty, columns }) {
  if (rows.length === 0) return h("p", { class: "empty" }, empty);
  const headings = columns.map(([heading, , kind]) =>
    h("th", { scope: "col", class: kind }, heading || h("span", { class: "unseen" }, "Actions"))
  );
  // A phone has no room for a row of headings, so each cell carries its own.
  const cells = (row) =>
    columns.map(([heading, cell, kind]) => h("td", { class: kind, "data-heading": heading }, cell(row)));
  const line = (row, index) => h("tr", { key: keyOf?.(row) ?? index }, cells(row));
  const whole = h("table", { class: "list" }, h("thead", {}, h("tr", {}, headings)), h("tbody", {}, rows.map(line)));
  return h("div", { class: "scroll" }, whole);
}

/** A column of counts. A zero is greyed, and any other count has the tone given. */
export function countColumn(heading, read, tone) {
  return [heading, (row) => h("span", { class: read(row) === 0 ? "soft" : tone }, amount(read(row))), "number"];
}

/** A state in a word. The tone is one of good, warn, bad, info and soft. */
export function pill(tone, text) {
  return h("span", { class: `pill ${tone}` }, text);
}

/** A bar for how much of a limit is in use, with the figures beside it. */
export function gauge(used, limit, tone = "good") {
  const bar = h("progress", { class: tone, value: used, max: limit ?? Number.MAX_SAFE_INTEGER, "aria-hidden": "true" });
  const of = limit !== null && h("span", { class: "soft" }, ` / ${amount(limit)}`);
  return h("span", { class: "gauge" }, bar, h("span", {}, amount(used), of));
}

/** A button. `of` names its row for those who cannot see which one it is in. */
export function button(text, of, onclick) {
  return h("button", { onclick, "aria-label": of && `${text} ${of}` }, text);
}

/** A button that changes something, and so is there for an operator alone. */
export function operatorButton(text, of, onclick) {
  return isOperator() && button(text, of, onclick);
}

/** Leads through the pages of a list. `pages` in a view's query lists where each page after the first began. */
export function pager(view, query, next) {
  const starts = pageStarts(query);
  const turn = (text, to) => {
    const onclick = () => location.hash = address(view, { ...query, pages: JSON.stringify(to) });
    return h("button", { disabled: !to, onclick }, text);
  };
  return (starts.length > 0 || next !== null) && h(
    "footer",
    {},
    `Page ${starts.length + 1}`,
    actions(
      turn("Previous", starts.length > 0 && starts.slice(0, -1)),
      turn("Next", next !== null && [...starts, next]),
    ),
  );
}

/** Where each page after the first began, up to the one that a view's query asks for. */
export function pageStarts({ pages = "[]" }) {
  try {
    return [JSON.parse(pages)].flat();
  } catch {
    return [];
  }
}

/** Has a view that stands still loaded again. */
export function refreshButton() {
  return button("Refresh", undefined, () => dispatchEvent(new Event("changed")));
}

/** What stands in a card whose content could not be had. */
export function problem(error) {
  return h("p", { class: "empty bad" }, `This cannot be shown: ${error.message}.`);
}

/** Buttons in a row, at the right. */
export function actions(...buttons) {
  return h("div", { class: "actions" }, buttons);
}

/** The address of a view. */
export function address(view, query = {}) {
  return `#/${view}?${new URLSearchParams(query)}`;
}

/** A key that leads to its actor. It is isolated, so that it cannot turn the text around it right to left. */
export function actorLink({ type, key }) {
  return h("a", { href: address("actors", { type, key }) }, h("bdi", {}, key));
}

/** A type's name that leads to its keys. */
export function typeLink(type) {
  return h("a", { href: address("actors", { type }) }, type);
}
