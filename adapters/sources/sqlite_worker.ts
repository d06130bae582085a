/** The program of a thread that runs SQLite statements. @module */
import { parentPort } from "node:worker_threads";
import { type SqliteTask, SqliteTasks } from "./sqlite_tasks.ts";

/** A writer waits inside SQLite, where a commit that finds readers keeps new ones out. */
const WRITER_WAIT_MS = 5_000;

const tasks = new SqliteTasks(WRITER_WAIT_MS);
parentPort!.on("message", ({ path, task }: { path: string; task: SqliteTask }) => {
  parentPort!.postMessage(tasks.answer(path, task));
});
