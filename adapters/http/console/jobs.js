import { act, change, operate } from "./api.js";
import { openDialog } from "./dialogs.js";
import { byId, h, show } from "./dom.js";
import { amount, moment, span } from "./format.js";
import { actions, card, countColumn, operatorButton, pill, table } from "./parts.js";

const TONES = { running: "good", waiting: "info", paused: "warn", stopped: "warn", incomplete: "bad" };
const ENDED = ["done", "cancelled"];
/** Every unfinished run is shown, and finished ones fill the list up to this many. */
const SHOWN = 3;

let asking = false;

/** Shows the runs and the jobs' next starts, unless an earlier call is still waiting for them. */
export async function showJobs(now) {
  if (asking) return;
  asking = true;
  const content = await operate("jobs").then(
    (
      { runs, jobs },
    ) => [
      runsTable(runs),
      jobs.length > 0 && h("footer", { class: "schedules" }, jobs.map((job) => schedule(job, now))),
    ],
    (error) => h("p", { class: "empty bad" }, `They cannot be shown: ${error.message}.`),
  );
  asking = false;
  show(byId("jobs"), card({ title: "Jobs", note: "the latest runs" }, content));
}

function runsTable(runs) {
  return table({
    rows: runs.filter((run, index) => index < SHOWN || !ENDED.includes(run.status)),
    keyOf: (run) => run.run,
    empty: ["Nothing has been loaded yet. Start a run with ", h("code", {}, "linefinder load"), "."],
    columns: [
      ["Run", (run) => [run.run, errorsOf(run)], "prose"],
      ["State", (run) => pill(TONES[run.status] ?? "soft", run.status)],
      ["Progress", progress],
      countColumn("Rows", (run) => run.total),
      ["Rows/s", (run) => typeof run.rate === "number" ? amount(run.rate) : "–", "number"],
      countColumn("Failed", (run) => run.failed, "bad"),
      countColumn("Refused", (run) => run.refused, "warn"),
      ["Time", time, "number"],
      ["", steer],
    ],
  });
}

function progress({ progress, status }) {
  const bar = h("progress", { class: TONES[status] ?? "soft", value: progress, "aria-hidden": "true" });
  return h("span", { class: "gauge wide" }, bar, `${Math.floor(progress * 100)}%`);
}

function time({ status, seconds, secondsLeft }) {
  if (typeof secondsLeft === "number") return `${span(secondsLeft * 1000)} left`;
  return ENDED.includes(status) ? `took ${span(seconds * 1000)}` : "–";
}

function errorsOf({ error, sources }) {
  return [error, ...sources.map((source) => source.error)].filter(Boolean).map((text) =>
    h("p", { class: "bad" }, text)
  );
}

function steer({ run, job, status }) {
  if (ENDED.includes(status)) return;
  const said = (view) => `Run ${run} is ${view.status}.`;
  const cancel = {
    title: `Cancel ${run}?`,
    text: "No more of its rows are sent, and it cannot be resumed. Those that were sent still run.",
    verb: "Cancel the run",
    danger: true,
    submit: () => change("jobs.cancel", { run }, said),
  };
  // Only a job's run has nodes to take it up again. Any other needs its load command.
  const resumable = status === "paused" || (status === "incomplete" && job !== undefined);
  return actions(
    operatorButton("Cancel", run, () => openDialog(cancel)),
    resumable && operatorButton("Resume", run, () => act("jobs.resume", { run }, said)),
    ["running", "waiting"].includes(status) && operatorButton("Pause", run, () => act("jobs.pause", { run }, said)),
  );
}

function schedule({ job, cron, nextAt }, now) {
  const when = nextAt === undefined
    ? " starts when it is asked to"
    : [` starts next in ${span(nextAt - now)}, on ${moment(nextAt)} `, h("code", {}, `(${cron})`)];
  return h("p", { key: job }, h("strong", {}, job), when);
}
