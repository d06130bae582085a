import { actionsCard } from "./actions.js";
import { actorCards } from "./actor.js";
import { isOperator, operate, setToken } from "./api.js";
import { browseCard } from "./browse.js";
import { startCharts } from "./charts.js";
import { deadLetterCard, prepareFilter } from "./dead_letters.js";
import { openDialog } from "./dialogs.js";
import { byId, h, show } from "./dom.js";
import { amount, counted, moment } from "./format.js";
import { showJobs } from "./jobs.js";
import { mailboxCards } from "./mailboxes.js";
import { showOverview, typesCard } from "./overview.js";
import { address, button, pill } from "./parts.js";
import { searchCard } from "./search.js";

const EVERY_MS = 1_000;
/** A node that is frozen keeps its connections open, so only time tells. */
const STATUS_PATIENCE_MS = 8_000;

const addToCharts = startCharts();
const lookup = byId("lookup");
/** The latest status, once there has been one. */
let status;
let askedForToken = false;
let wake = () => {};
/** Whether the reader has done something that the page does not show yet. */
let dirty = true;
/** The view that is being loaded. An answer for any other has come too late. */
let loading;

function route() {
  const [, name, query = ""] = /^#\/(actors|dead|actions)(?:\?(.*))?$/s.exec(location.hash) ?? [];
  return { view: name ?? "overview", query: Object.fromEntries(new URLSearchParams(query)) };
}

function enterView() {
  const { view, query } = route();
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.dataset.view === view ? "page" : null;
    byId(link.dataset.view).hidden = link.dataset.view !== view;
  }
  // What is there may be another key's, and its buttons would act on that one.
  for (const id of ["actors", "actions"]) show(byId(id), h("p", { class: "soft", key: "loading" }, "Looking…"));
  loading = undefined;
  if (view === "dead") prepareFilter(query);
  refreshNow();
}

function refreshNow() {
  dirty = true;
  wake();
}

async function refresh() {
  status = await operate("status", {}, STATUS_PATIENCE_MS);
  document.title = `${status.namespace} · Linefinder`;
  showConnection(pill("good", "Live"), warnings(status));
  show(byId("namespace"), status.namespace);
  byId("role").hidden = isOperator();
  addToCharts(status);
  showOverview(status);
  if (route().view === "overview") void showJobs(status.at);
  if (dirty || loading === undefined) void loadView();
}

/** What a view shows, and where. Lists stand still until they are asked for again, so that no row moves from under the pointer. */
function pageOf({ view, query }) {
  if (view === "dead") return { place: "letters", still: true, load: () => deadLetterCard(query) };
  if (view === "actions") return { place: view, still: true, load: () => actionsCard(query) };
  if (view !== "actors") return undefined;
  if (query.text !== undefined) return { place: view, still: true, load: () => searchCard(query.text, status) };
  if (query.type === undefined) return { place: view, load: async () => [await mailboxCards(), typesCard(status)] };
  if (query.key === undefined) return { place: view, still: true, load: () => browseCard(query) };
  return { place: view, load: () => actorCards(query, status) };
}

/** Runs beside the refreshing of the status, which a slow list must not hold up. */
async function loadView() {
  const page = pageOf(route());
  if (page === undefined || (page.still && !dirty)) return;
  dirty = false;
  const cards = page.load();
  loading = cards;
  const content = await cards.catch((error) => {
    dirty = true;
    return h("p", { class: "notice bad" }, `This cannot be shown: ${error.message}.`);
  });
  if (loading !== cards) return;
  loading = undefined;
  show(byId(page.place), content);
}

function warnings({ nodes, partitions, switches, damage = [] }) {
  const names = (list, name) => list.map((each) => each[name]).join(", ");
  const silent = nodes.filter((node) => node.state === "silent");
  const full = nodes.filter((node) => node.full);
  const down = switches.filter((each) => each.breaker !== "closed" && !each.paused);
  const free = partitions.filter((owner) => owner === null).length;
  return [
    ...damage.map(({ partition, stopped, cause }) =>
      stopped
        ? notice("bad", `Partition ${partition} is stopped.`, `${cause}. See "linefinder repair ${partition}".`)
        : notice("warn", `Partition ${partition} runs, but was rolled back.`, `${cause}.`)
    ),
    silent.length > 0 &&
    notice("bad", `No answer from ${names(silent, "id")}.`, "Its actors are missing from these figures."),
    free > 0 && notice("warn", `${counted(free, "partition")} without an owner.`, "Their commands wait in the inbox."),
    down.length > 0 &&
    notice(
      "bad",
      `${names(down, "subject")} ${down.length === 1 ? "is" : "are"} down.`,
      "Requests wait, and use up no attempts, until a probe is answered.",
    ),
    full.length > 0 &&
    notice(
      "warn",
      `${amount(full.length)} of the nodes can read no further ahead.`,
      "New commands wait in the inbox, urgent ones too.",
    ),
  ];
}

function notice(tone, headline, ...rest) {
  return h("p", { class: `notice ${tone}`, key: headline }, h("strong", {}, headline), " ", rest);
}

function showConnection(state, notices, stale = false) {
  show(byId("connection"), state);
  show(byId("notices"), notices);
  document.body.classList.toggle("stale", stale);
}

function showFailure(error) {
  if (error.code === "unauthorized") {
    const enter = button("Enter the token", undefined, askForToken);
    showConnection(pill("warn", "Locked"), notice("warn", "This node needs its token.", enter), true);
    if (!askedForToken) askForToken();
    return;
  }
  const asOf = status === undefined ? "" : ` What is shown is from ${moment(status.at)}.`;
  showConnection(
    pill("bad", "Disconnected"),
    notice("bad", `Disconnected: ${error.message}.`, `Trying again.${asOf}`),
    true,
  );
}

function askForToken() {
  askedForToken = true;
  openDialog({
    title: "This node needs its token",
    text: "It is kept in this tab only.",
    fields: [{
      name: "token",
      label: "Token",
      hint: "An operator's, or a viewer's",
      type: "password",
      required: true,
    }],
    verb: "Unlock",
    async submit({ token }) {
      const before = setToken(token.trim().replace(/[^\x21-\x7e]/g, "?"));
      await operate("status").catch((error) => {
        if (error.code === "unauthorized" || error.code === "forbidden") setToken(before);
        throw error.code === "unauthorized" ? new Error("That is not this node's token.") : error;
      });
      refreshNow();
    },
  });
}

function toggleTheme() {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = dark ? "light" : "dark";
  localStorage.setItem("linefinder-theme", dataset.theme);
  refreshNow();
}

document.documentElement.dataset.theme = localStorage.getItem("linefinder-theme") ?? "";
byId("theme").onclick = toggleTheme;
byId("role").onclick = askForToken;
lookup.onsubmit = (event) => {
  event.preventDefault();
  location.hash = address("actors", new FormData(lookup));
};
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.closest("input, textarea, dialog")) return;
  event.preventDefault();
  lookup.elements.text.focus();
  lookup.elements.text.select();
});
addEventListener("hashchange", enterView);
addEventListener("changed", refreshNow);
addEventListener("loaded", () => wake());
enterView();

while (true) {
  const woken = new Promise((resolve) => wake = resolve);
  await refresh().catch(showFailure);
  await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, EVERY_MS))]);
}
