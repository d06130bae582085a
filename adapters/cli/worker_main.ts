// The program of one worker of `serve --workers` or `serve --watch`.
import { Buffer } from "node:buffer";
import process from "node:process";
import { deserialize } from "node:v8";
import { describeThrown, messageOf, UsageError } from "../../runtime/base/errors.ts";
import type { Log } from "../../runtime/base/log.ts";
import type { Node } from "../../runtime/node/node.ts";
import { renderMetrics } from "../http/metrics.ts";
import { obstaclesOf } from "../http/served.ts";
import { launch, type LaunchedNode } from "../start.ts";
import { stderrLog } from "../stderr_log.ts";
import { outliveStrayErrors, watchTurns } from "../watchdog/guard_process.ts";
import { followImports } from "../workers/follow_imports.ts";
import type { Assignment, FromWorker, Topic, ToWorker } from "../workers/messages.ts";
import { stampOf } from "../workers/watched_files.ts";
import { loadActorFiles } from "./actor_files.ts";
import { listenForStop } from "./stop_signal.ts";
import { flushOutput } from "./terminal_text.ts";

const ANSWERS: Record<Topic, (node: Node) => string> = {
  readiness: (node) => node.ready ? "" : ["is not ready", ...obstaclesOf(node)].join("\n"),
  metrics: (node) => renderMetrics(node),
};

function send(message: FromWorker): void {
  // It fails only if the parent is gone, and then this process is about to be killed.
  process.send!(message, undefined, undefined, () => {});
}

async function startNode({ settings, watch }: Assignment, log: Log): Promise<LaunchedNode> {
  const { actors = [], logLevel: _, ...options } = settings;
  if (watch) followImports(actors, (path) => send({ kind: "imports", path, stamp: stampOf(path) }));
  const files = await loadActorFiles(actors);
  send({ kind: "loaded" });
  outliveStrayErrors(log);
  return await launch({ ...options, ...files, log }, undefined, (node) => watchTurns(node, log));
}

async function work(assignment: Assignment): Promise<void> {
  const { asked } = listenForStop();
  const plainLog = stderrLog(assignment.settings.logLevel);
  const log: Log = (level, message, fields) => plainLog(level, message, { worker: assignment.worker, ...fields });
  let running: LaunchedNode;
  try {
    running = await startNode(assignment, log);
  } catch (error) {
    send({ kind: "refused", cause: messageOf(error), usage: error instanceof UsageError });
    return;
  }
  process.on("message", (message: ToWorker) => {
    if (message.kind === "ask") send({ kind: "answer", id: message.id, text: ANSWERS[message.topic](running.node) });
  });
  send({ kind: "started" });
  let code = 0;
  try {
    await Promise.race([asked, running.closed]);
    await running.close();
  } catch (error) {
    const { message: cause, stack } = describeThrown(error);
    log("error", "the node cannot go on", { cause, stack });
    code = 1;
  }
  await flushOutput();
  process.exit(code);
}

// Work goes on when nobody reads its logs any more.
process.stderr.on("error", () => {});
process.on("message", (message: ToWorker) => {
  if (message.kind === "assign") void work(deserialize(Buffer.from(message.assignment, "base64")));
});
send({ kind: "listening" });
