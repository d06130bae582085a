import type { ActorType } from "../actor/actor_type.ts";
import type { Command } from "../actor/command.ts";
import { findRecord, type StepError, type StepRecord } from "../actor/progress.ts";
import { kindOf, type RequestStep, type Work } from "../actor/step.ts";
import { CANCELLED } from "../actor/turn_result.ts";
import type { PendingStep } from "../actor/turn_steps.ts";
import type { Priority } from "../scheduling/priority.ts";
import { isAcknowledgement, refusalIn } from "./answer.ts";
import type { Attempts } from "./attempts.ts";
import { UNKNOWN_SWITCH } from "./callback_lane.ts";
import { OpenSteps } from "./open_steps.ts";
import { RequestAttempts, type RequestServices } from "./request.ts";
import { RunAttempts } from "./run.ts";
import type { Waits } from "./waits.ts";

const CANCELLED_STEP: StepError = { kind: "command", code: "cancelled", message: CANCELLED.message, cancels: true };

/**
 * Starts the steps of a partition's turns. Every kind goes the same way: if its record has a result, the turn gets
 * that. Otherwise it is started, or taken up where its record says, and its result reaches the turn through the store.
 */
export class Steps {
  /** Every step whose attempts go on. */
  readonly open: OpenSteps<Attempts> = new OpenSteps();
  /** The dead letters that are being retried and have sent requests, by the position in their requests' ids. */
  readonly retried: Map<number, Command> = new Map();
  readonly #services: RequestServices;
  readonly #waits: Waits;
  #holding = false;

  constructor(services: Omit<RequestServices, "open">, waits: Waits) {
    const { pauses } = services;
    const covers = (type: string, key: string): boolean => this.#holding || pauses.covers(type, key);
    this.#services = { ...services, pauses: { covers }, open: this.open };
    this.#waits = waits;
  }

  /** Starts a step, or with `cancel` ends it as cancelled. The command's listener may hear its result before this returns. */
  start(
    command: Command,
    pending: PendingStep,
    cancel: boolean,
    priority: Priority,
    type: ActorType,
  ): Work | undefined {
    const { name, step, fingerprint } = pending;
    const { store } = this.#services;
    const record = findRecord(command.steps, name);
    if (record !== undefined && step.kind === "request" && !willDo(record, step)) store.reopen(command, record);
    // A fetch waits for this to be committed, so that a rerun cannot give its idempotency key to another.
    if (fingerprint !== undefined) store.save(command, Object.assign(store.recordOf(command, name), { fingerprint }));
    if (record?.open !== false) command.trace?.startStep(name, step);
    if (record?.open === false) {
      command.listener!.stepFinished(record);
    } else if (cancel) {
      store.finish(command, name, "", CANCELLED_STEP);
    } else if ("waitMs" in step) {
      if (record === undefined) this.#waits.start(command, name, step, priority);
      else this.#waits.watch(command, record);
    } else {
      const attempts = step.kind === "request"
        ? this.#requestFor(command, name, step, record)
        : new RunAttempts(this.#services, command, name, step, type.timeoutMs);
      attempts.begin(record, priority, step.kind === "request" ? type.retry : step.retry);
      return attempts;
    }
    return undefined;
  }

  /** Gives their slots back to the requests that devices have accepted. Call it before any recovered command runs. */
  adopt(recovered: Iterable<Command>): void {
    for (const command of recovered) {
      if (command.options.origin !== undefined) this.retried.set(command.origin, command);
      for (const { name, acceptedBy, due } of command.steps ?? []) {
        if (acceptedBy === undefined || acceptedBy === UNKNOWN_SWITCH) continue;
        new RequestAttempts(this.#services, command, name, acceptedBy).adopt(due!);
      }
    }
  }

  /** Sees to it that a command whose turn is dropped is woken when the next attempt at one of its steps is due. */
  watch(command: Command): void {
    for (const record of command.steps ?? []) if (record.open) this.#waits.watch(command, record);
  }

  /** Ends the open steps of a command with an error that says that it is cancelled. `names` are those of its turn. */
  cancel(command: Command, names: readonly string[]): void {
    const recorded = (command.steps ?? []).filter(({ open }) => open).map(({ name }) => name);
    for (const name of new Set([...names, ...recorded])) {
      this.#close(command, name);
      this.#services.store.finish(command, name, "", CANCELLED_STEP);
    }
  }

  /** Lets the next attempt at a handler send again the requests that had used up their own attempts. */
  reopenRequests(command: Command): void {
    for (const record of command.steps ?? []) {
      const gaveUp = !record.open && record.error?.code === "failed" && kindOf(record.name) === "request";
      if (gaveUp) this.#services.store.reopen(command, record);
    }
  }

  /** Lets go of everything that belongs to a command that has ended. */
  forget(command: Command): void {
    if (command.options.origin !== undefined) this.retried.delete(command.origin);
    if (command.steps === undefined && command.notes === undefined) return;
    for (const { name, acceptedBy } of command.steps ?? []) if (acceptedBy !== undefined) this.#close(command, name);
    this.#services.store.forget(command);
  }

  /** Holds the unsent steps of actors that are now paused, and lets go of the others. */
  reviewPauses(): void {
    for (const attempts of this.open.values()) attempts.reviewPause();
  }

  /** Lets no more attempts go out, because the partition is about to move. */
  hold(): void {
    this.#holding = true;
    this.reviewPauses();
  }

  /** Gives up on every step, for good. */
  close(): void {
    this.hold();
    this.#waits.close();
    for (const { command, name } of this.open.values()) this.#close(command, name);
  }

  #requestFor(command: Command, name: string, step: RequestStep, record: StepRecord | undefined): RequestAttempts {
    if (command.options.origin !== undefined) this.retried.set(command.origin, command);
    const accepted = record?.acceptedBy !== undefined;
    let request = accepted ? this.open.find(command, name) as RequestAttempts | undefined : undefined;
    if (request === undefined) {
      request = new RequestAttempts(this.#services, command, name, step.subject);
      if (accepted) request.adopt(record.due!);
    }
    request.step = step;
    return request;
  }

  #close(command: Command, name: string): void {
    const attempts = this.open.find(command, name);
    if (attempts instanceof RequestAttempts) attempts.close();
    else void attempts?.abandon();
  }
}

/** Whether what is recorded for a request is the kind of answer that it wants. */
function willDo({ value }: StepRecord, { from }: RequestStep): boolean {
  if (from === undefined || !isAcknowledgement(value)) return true;
  return from === "stream" && refusalIn(value) === undefined;
}
