import type { Command } from "../actor/command.ts";
import { dueAfter, findRecord, msLeft, type StepRecord } from "../actor/progress.ts";
import { calleeOf, kindOf, labelOf, type Send, type WaitStep } from "../actor/step.ts";
import type { Clock } from "../base/clock.ts";
import type { Failure } from "../base/errors.ts";
import { toFailure } from "../base/gate.ts";
import { quote } from "../base/text.ts";
import { type Priority, PRIORITY_NAMES } from "../scheduling/priority.ts";
import type { InboxWriter } from "../wire/inbox_writer.ts";
import { hash, SIGNAL_PREFIX } from "../wire/keys.ts";
import type { Outcome } from "../wire/replies.ts";
import { StepAlarms } from "./alarms.ts";
import type { EarlySignals } from "./early_signals.ts";
import type { StepStore } from "./step_store.ts";

/** What waits work with. */
export interface WaitsOptions {
  readonly clock: Clock;
  readonly store: StepStore;
  readonly signals: EarlySignals;
  readonly inbox: Pick<InboxWriter, "write" | "full">;
  /** Has commands sent once the next commit is made. */
  readonly send: (sends: readonly Send[]) => void;
}

/** The names of the inbox entries that end a step. No command can have one. */
const DONE = "step:done";
const FAILED = "step:failed";
const TIMED_OUT = "step:timeout";

/** The inbox entry that gives a waiting `ctx.call` the outcome of its command. */
export function resultFor(
  [type, key, position, step]: NonNullable<Command["options"]["caller"]>,
  outcome: Outcome,
): Send {
  const options = { step: [position, step] as const };
  if (typeof outcome === "string") return [type, key, DONE, outcome, options];
  const { code, message, details } = outcome;
  return [type, key, FAILED, JSON.stringify({ code, message, details }), options];
}

/**
 * The steps in which nothing runs: sleeps, calls and waits for a signal. All that there is of one is its record, so it
 * needs no turn. Results, signals and timeouts come through the inbox, which gives them one order: a signal that was
 * stored in time counts, however late it is read.
 */
export class Waits {
  readonly #options: WaitsOptions;
  readonly #alarms: StepAlarms;

  constructor(options: WaitsOptions) {
    this.#options = options;
    this.#alarms = new StepAlarms(options.clock, (command, record) => this.#ring(command, record));
  }

  /** Starts a step that no earlier run has started. */
  start(command: Command, name: string, step: WaitStep, priority: Priority): void {
    const { store, signals, clock, send } = this.#options;
    const early = step.kind === "signal"
      ? signals.take(command.type, command.key, SIGNAL_PREFIX + step.label)
      : undefined;
    if (early !== undefined) return store.finish(command, name, early);
    const record = store.recordOf(command, name);
    if (step.waitMs !== Infinity) record.due = dueAfter(step.waitMs, clock.now());
    store.save(command, record);
    if (step.kind === "call") send([callFor(command, name, step.send, priority)]);
    this.watch(command, record);
  }

  /** Sees to it that the time of an open step is not missed. */
  watch(command: Command, record: StepRecord): void {
    if (record.due !== undefined) this.#alarms.set(command, record, msLeft(record.due, this.#options.clock.now()));
  }

  /** Takes an inbox entry that ends a step of a command. It may be a repeat, or come too late. */
  hearResult(entry: Command, command: Command): void {
    const { store } = this.#options;
    const [, name] = entry.options.step!;
    const record = findRecord(command.steps, name);
    // A result has no record only if the journal has lost its tail. It is kept, since the call will not run again.
    if (record === undefined ? entry.name === TIMED_OUT : !record.open) return;
    if (entry.name === DONE) return store.finish(command, name, entry.body);
    if (entry.name === FAILED) return store.finish(command, name, "", { ...failureIn(entry.body), kind: "command" });
    const what = kindOf(name) === "signal" ? `signal ${quote(labelOf(name))}` : `result from ${calleeOf(name).type}`;
    const message = `no ${what} came within ${record?.due?.waitMs} ms`;
    store.finish(command, name, "", { kind: "timeout", code: "rejected", message });
  }

  /** Gives a signal to the oldest wait for it in the key's first command, or keeps it. Says why if it can do neither. */
  hearSignal(signal: Command, first: Command | undefined): Failure | undefined {
    const { store, signals, clock } = this.#options;
    const record = first === undefined ? undefined : openWaitFor(first, signal.name.slice(SIGNAL_PREFIX.length));
    if (record === undefined) return signals.keep(signal, clock.now());
    store.finish(first!, record.name, signal.body);
    return undefined;
  }

  close(): void {
    this.#alarms.close();
  }

  #ring(command: Command, record: StepRecord): void {
    const { store, inbox } = this.#options;
    const kind = kindOf(record.name);
    if (kind === "sleep") return store.finish(command, record.name, "");
    if (kind !== "signal" && kind !== "call") return command.listener?.stepDue();
    const again = (): void => this.#alarms.set(command, record, 1_000);
    if (inbox.full) return again();
    inbox.write(command.type, command.key, TIMED_OUT, "", { step: [command.position, record.name] }).catch(again);
  }
}

/** The failure that {@link resultFor} wrote. Whoever may publish as a node can write anything else. */
function failureIn(body: string): Failure {
  try {
    const { code, message, details } = JSON.parse(body);
    return { ...toFailure(code, message), details };
  } catch {
    return { code: "failed", message: "the call has failed, and its error cannot be read" };
  }
}

/** The inbox entry of a call. It has the same name on every run, so it is taken once even if its record is lost. */
function callFor(command: Command, step: string, [type, key, name, body, options]: Send, priority: Priority): Send {
  const caller = [command.type, command.key, command.position, step] as const;
  // Two hashes, since one of two calls that had the same name would be dropped, and a command may make thousands.
  const hashes = [hash(step, hash(command.key)), hash(step, 1)].map((each) => each.toString(36));
  const send = `${command.position.toString(36)} ${hashes.join(" ")} call`;
  const { trace } = command;
  // Unless the handler has given a context of its own.
  const ofStep = options.traceparent === trace?.span.traceparent ? trace?.step(step)?.traceparent : undefined;
  const inherited = {
    priority: options.priority ?? PRIORITY_NAMES[priority],
    traceparent: ofStep ?? options.traceparent,
  };
  return [type, key, name, body, { ...options, ...inherited, caller, send }];
}

/** A command's oldest open wait for the signal with this name. */
export function openWaitFor({ steps }: Command, signal: string): StepRecord | undefined {
  return steps?.find(({ open, name }) => open && kindOf(name) === "signal" && labelOf(name) === signal);
}
