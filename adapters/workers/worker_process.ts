import { type ChildProcess, spawn } from "node:child_process";
import process from "node:process";
import { serialize } from "node:v8";
import { systemClock } from "../../runtime/base/clock.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import { atMost } from "../../runtime/base/retrying.ts";
import { tethered } from "../tether.ts";
import type { Assignment, FromWorker, Topic, ToWorker } from "./messages.ts";

/** One run of a worker. It ends with this process, and has a session of its own so that Ctrl-C misses it. */
export class WorkerProcess {
  /** Resolves with the exit code or the signal's name. */
  readonly exited: Promise<number | string>;
  phase: "loading" | "starting" | "running" | "ended" = "loading";
  /** Why it could not start, if it has said. */
  refusal: Error | undefined;
  readonly #child: ChildProcess;
  readonly #asked = new Map<number, (text: string | undefined) => void>();
  #lastId = 0;

  /** `hear` is given each message, once it has had its effect here. */
  constructor(script: string, assignment: Assignment, hear: (message: FromWorker) => void) {
    // The debugger has one port, and the parent has taken it.
    const flags = "Deno" in globalThis ? ["run", "-A"] : process.execArgv.filter((flag) => !/^--inspect/.test(flag));
    // Only KILL ends a worker that is in an endless loop.
    const child = spawn("/bin/sh", tethered([process.execPath, ...flags, script], "KILL"), {
      detached: true,
      stdio: ["pipe", "inherit", "inherit", "ipc"],
    });
    this.#child = child;
    child.on("message", (message: FromWorker | null) => {
      // A user's library may send messages of its own, when it finds that it has a parent.
      if (message?.kind === undefined || this.phase === "ended") return;
      this.#take(message, assignment);
      hear(message);
    });
    this.exited = new Promise<number | string>((resolve) => {
      child.once("exit", (code, signal) => resolve(signal ?? code ?? 1));
      child.on("error", (error) => {
        if (child.pid === undefined) resolve(error.message);
      });
    }).finally(() => {
      this.phase = "ended";
      child.stdin?.destroy();
      for (const answer of this.#asked.values()) answer(undefined);
    });
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** Gives nothing if its node is not running, or it does not answer in time. */
  async ask(topic: Topic, limitMs: number): Promise<string | undefined> {
    if (this.phase !== "running") return undefined;
    const id = ++this.#lastId;
    let answer: string | undefined;
    const answered = new Promise<string | undefined>((resolve) => this.#asked.set(id, resolve));
    this.#send({ kind: "ask", id, topic });
    await atMost(systemClock, limitMs, answered.then((text) => answer = text));
    this.#asked.delete(id);
    return answer;
  }

  /** Asks it to stop, and kills it after `limitMs`. Says whether it left nothing for others to recover. */
  async stop(limitMs: number): Promise<boolean> {
    const { phase } = this;
    // One that is still importing holds no work, and may never finish.
    this.#signal(phase === "loading" ? "SIGKILL" : "SIGTERM");
    this.#signal("SIGCONT");
    const cancel = systemClock.after(limitMs, () => this.kill());
    const exit = await this.exited;
    cancel();
    return exit === 0 || phase === "loading" || phase === "ended" || this.refusal !== undefined;
  }

  kill(): void {
    this.#signal("SIGKILL");
  }

  #take(message: FromWorker, assignment: Assignment): void {
    switch (message.kind) {
      case "listening":
        this.#send({ kind: "assign", assignment: serialize(assignment).toString("base64") });
        break;
      case "loaded":
        this.phase = "starting";
        break;
      case "started":
        this.phase = "running";
        break;
      case "refused":
        this.refusal = new (message.usage ? UsageError : Error)(message.cause);
        this.kill();
        break;
      case "answer":
        this.#asked.get(message.id)?.(message.text);
    }
  }

  #send(message: ToWorker): void {
    // It fails only if the worker has died, and `exited` tells that.
    if (this.#child.connected) this.#child.send(message, () => {});
  }

  /** Deno's `child.kill` would report the signal in place of the exit code. */
  #signal(name: NodeJS.Signals): void {
    try {
      if (this.phase !== "ended" && this.pid !== undefined) process.kill(this.pid, name);
    } catch {
      // It has just ended.
    }
  }
}
