import type { AttemptFailure } from "../actor/attempt_failure.ts";
import type { Command } from "../actor/command.ts";
import type { Pauses } from "../actor/pauses.ts";
import { dueAfter, msLeft, type StepError, type StepRecord } from "../actor/progress.ts";
import { backOffMs, gaveUpAfter, type RetryPolicy } from "../actor/retry.ts";
import type { TurnObserver } from "../actor/turn_observer.ts";
import type { Work } from "../actor/step.ts";
import type { Clock } from "../base/clock.ts";
import type { Deadlines, Expiring } from "../base/deadlines.ts";
import type { Log } from "../base/log.ts";
import type { Random } from "../base/random.ts";
import type { Journal } from "../journal/journal.ts";
import { LOW, NORMAL, type Priority } from "../scheduling/priority.ts";
import type { AttemptResult, Switch, Waiter } from "../switches/switch.ts";
import type { Switches } from "../switches/switches.ts";
import type { Lease } from "../wire/lease.ts";
import type { OpenSteps } from "./open_steps.ts";
import type { StepStore } from "./step_store.ts";

/** Lets the node know whose code is running, in case that kills the process. */
export interface CodeGuard {
  readonly watch: { readonly on: boolean; readonly observer: TurnObserver | undefined };
  /** Calls `start` once a function of this command may run. */
  runFunction(command: Command, start: () => void, isRunning: () => boolean): void;
}

/** What the attempts of a partition's steps share. There may be a million, so each holds only this. */
export interface AttemptServices {
  readonly partition: number;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Log;
  readonly lease: Lease;
  readonly switches: Switches;
  readonly pauses: Pick<Pauses, "covers">;
  readonly deadlines: Deadlines;
  readonly journal: Pick<Journal, "afterCommit" | "hurry">;
  readonly store: StepStore;
  readonly guard: CodeGuard;
  readonly open: OpenSteps<Attempts>;
}

/** An attempt that could not be made, for want of a lease, is given up after this long at most. */
const UNSENT_MS = 5_000;

/**
 * The attempts at one step that does something outside. Each waits for the last commit and for room at the step's
 * switch, goes out, and has a time limit. A subclass says how one goes out.
 */
export abstract class Attempts implements Work, Waiter, Expiring {
  readonly command: Command;
  readonly name: string;
  readonly switchName: string | undefined;
  stage: Work["stage"] = "held";
  uncertain = false;
  priority: Priority = NORMAL;
  ticket = 0;
  deadline = 0;
  watchedAt = 0;
  protected readonly services: AttemptServices;
  /** How many attempts are used up. */
  protected failures = 0;
  protected switch: Switch | undefined = undefined;
  /** When the last attempt went out, on the monotonic clock. */
  protected sentAt = 0;
  /** Whether the journal knows when the next attempt is due. While a switch is down, that is not worth a commit. */
  protected restIsRecorded = true;
  #retry: RetryPolicy | undefined = undefined;
  #cancelRest: (() => void) | undefined = undefined;

  constructor(services: AttemptServices, command: Command, name: string, switchName: string | undefined) {
    this.services = services;
    this.command = command;
    this.name = name;
    this.switchName = switchName;
    services.open.add(this);
  }

  abstract get canBeDropped(): boolean;
  /** How long an attempt may take. */
  protected abstract get timeoutMs(): number;
  /** Makes an attempt. */
  protected abstract send(): void;
  /** The error for an attempt that has failed. */
  protected abstract errorFor(failure: AttemptFailure): StepError;
  /** What is said of an attempt whose time is up. */
  protected abstract describeTimeout(ms: number): string;

  /** Starts, or goes on from what an earlier run has recorded. */
  begin(record: StepRecord | undefined, priority: Priority, retry: RetryPolicy): void {
    const { journal, clock } = this.services;
    this.priority = priority;
    this.#retry = retry;
    this.failures = record?.attempts ?? 0;
    if (this.stage === "accepted") return;
    if (record?.due !== undefined) return this.#rest(msLeft(record.due, clock.now()));
    // Were all that came before it not committed, a crash could repeat that after this, or with another result.
    if (this.command.wholeInJournal) return this.enqueue();
    journal.afterCommit(() => this.enqueue());
    if (priority !== LOW) journal.hurry();
  }

  /** Joins the queue for its switch. */
  enqueue(): void {
    if (this.stage === "over" || this.stage === "accepted") return;
    if (this.#paused) {
      this.stage = "paused";
    } else if (this.switchName === undefined) {
      this.admit();
    } else {
      this.stage = "queued";
      this.switch = this.services.switches.of(this.switchName);
      this.switch.enqueue(this);
    }
  }

  /** Leaves the switch's queue if its actor has been paused, and joins it again once it is not. */
  reviewPause(): void {
    if (this.stage === "queued" && this.#paused) this.switch!.cancel(this);
    else if (this.stage !== "paused") return;
    this.enqueue();
  }

  admit(): void {
    const { clock, deadlines, lease } = this.services;
    this.stage = "sent";
    this.sentAt = clock.monotonic();
    // Without a lease another node may have moved on to the key's next command.
    if (this.sentAt >= lease.until) return deadlines.watch(this, this.sentAt + Math.min(this.timeoutMs, UNSENT_MS));
    deadlines.watch(this, this.sentAt + this.timeoutMs);
    this.uncertain = true;
    this.send();
  }

  expire(): void {
    const message = this.describeTimeout(Math.round(this.deadline - this.sentAt));
    // Silence says nothing about the switch if this node was cut off from NATS meanwhile.
    this.fail({ result: "silent", message }, this.services.lease.heldSince(this.sentAt));
  }

  promote(priority: Priority): void {
    if (this.switch !== undefined) this.switch.promote(this, priority);
    else if (priority < this.priority) this.priority = priority;
  }

  abandon(): Promise<unknown> | undefined {
    this.end("abandoned");
    return undefined;
  }

  /** Ends the step with a result. */
  protected finish(value: string, error?: StepError): void {
    this.end("answered");
    this.services.store.finish(this.command, this.name, value, error);
  }

  /** Ends the attempt that is out, and starts the wait for the next or gives up. */
  protected fail(failure: AttemptFailure, meaningful = true): void {
    const { clock, random, store, log } = this.services;
    const { command, name } = this;
    const counts = this.#release(meaningful ? failure.result : "abandoned", failure.retryAfterMs);
    if (failure.result === "answered" || failure.result === "busy") this.uncertain = false;
    if (counts) this.failures++;
    const error = this.errorFor(failure);
    if (this.failures >= this.#retry!.attempts) {
      this.end("abandoned");
      return store.finish(command, name, "", { ...error, message: gaveUpAfter(this.failures, error.message) });
    }
    const { retryAfterMs, restMs = 0 } = failure;
    const waitMs = retryAfterMs ?? backOffMs(this.#retry!, this.failures, random) + (counts ? restMs : 0);
    this.restIsRecorded = counts || retryAfterMs !== undefined;
    if (this.restIsRecorded) {
      const record = store.recordOf(command, name);
      store.save(
        command,
        Object.assign(record, { attempts: this.failures, error, due: dueAfter(waitMs, clock.now()) }),
      );
      const { type, key } = command;
      log("info", "a step failed and will be tried again", {
        type,
        key,
        switch: this.switchName,
        attempt: this.failures,
      });
    }
    if (this.switch !== undefined) this.switch.meter.retries++;
    command.trace?.step(name)?.event("retry", {
      "linefinder.attempt": this.failures,
      "linefinder.status": failure.status,
    });
    this.#rest(waitMs);
    command.listener?.stepRests();
  }

  /** Takes the step out of wherever it waits. */
  protected end(result: AttemptResult): void {
    this.leave(result);
    this.stage = "over";
    this.services.open.delete(this);
  }

  /** Gives up its slot, its place in the queue or its rest, whichever it has. */
  protected leave(result: AttemptResult): void {
    if (this.stage === "sent" || this.stage === "accepted") this.#release(result, undefined);
    else if (this.stage === "queued") this.switch!.cancel(this);
    this.#cancelRest?.();
  }

  get #paused(): boolean {
    return this.services.pauses.covers(this.command.type, this.command.key);
  }

  #rest(waitMs: number): void {
    this.stage = "resting";
    this.#cancelRest = this.services.clock.after(waitMs, () => this.enqueue());
  }

  /** Frees its slot at the switch, and says whether a failure uses up an attempt. */
  #release(result: AttemptResult, retryAfterMs: number | undefined): boolean {
    const { clock, deadlines } = this.services;
    this.stage = "over";
    deadlines.forget(this);
    if (this.switch === undefined) return result !== "abandoned";
    const elapsedMs = clock.monotonic() - this.sentAt;
    if (result === "silent") this.switch.meter.timeouts++;
    else if (result === "answered" || result === "busy") this.switch.meter.answerMs.observe(elapsedMs);
    return this.switch.release(this, result, elapsedMs, retryAfterMs);
  }
}
