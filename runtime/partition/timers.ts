import { Command } from "../actor/command.ts";
import { afterFiring, type Timer } from "../actor/timer.ts";
import { TimerDraft } from "../actor/timer_draft.ts";
import type { Failure } from "../base/errors.ts";
import { EFFECTS_PER_TURN } from "../base/limits.ts";
import type { SteadyClock } from "../base/steady_clock.ts";
import type { Journal } from "../journal/journal.ts";
import { idAt } from "../wire/command_id.ts";
import type { InboxWriter } from "../wire/inbox_writer.ts";
import { Alarms } from "./alarms.ts";
import type { Endings } from "./endings.ts";
import { type AlarmSetting, PendingByActor, PendingCommand, PendingTimer } from "./pending.ts";
import { TimerRows } from "./timer_rows.ts";

/** What timers work with. */
export interface TimersOptions {
  readonly partition: number;
  readonly types: readonly string[];
  readonly journal: Pick<Journal, "table" | "committed" | "commitSoon">;
  readonly inbox: Pick<InboxWriter, "write">;
  readonly endings: Pick<Endings, "announce">;
  /** The most input that one actor's delayed commands may have. */
  readonly limitBytes: number;
  readonly clock: SteadyClock;
  readonly signal: AbortSignal;
}

/** A timer, or a delayed command, which has no name. */
export interface Upcoming {
  readonly name: string | null;
  /** The id by which a delayed command can be cancelled. */
  readonly id?: string;
  readonly command: string;
  readonly at: number;
  readonly cron?: string | undefined;
}

interface OfType extends AlarmSetting {
  readonly rows: TimerRows;
  readonly timers: PendingByActor<string, PendingTimer>;
  readonly delayed: PendingByActor<number, PendingCommand>;
}

/**
 * A partition's durable timers and delayed commands. One that is due sends its command through the inbox like any
 * other, and stays in the journal until that command ends. So it may fire twice, and only the first command runs: each
 * says in its option `timer` which timer sent it and of which generation, or at which position it was delayed.
 */
export class Timers {
  readonly #options: TimersOptions;
  readonly #types = new Map<string, OfType>();
  readonly #alarms: Alarms;

  constructor(options: TimersOptions) {
    const { types, journal, inbox, clock, signal } = options;
    this.#options = options;
    this.#alarms = new Alarms(journal, clock, signal);
    for (const type of types) {
      const rows = new TimerRows(journal, type);
      const own: OfType = { type, clock, inbox, rows, timers: new PendingByActor(), delayed: new PendingByActor() };
      this.#types.set(type, own);
      rows.recover(
        (key, timer) => this.#watchTimer(own, key, timer),
        (key, delayed) => this.#watchDelayed(own, key, new PendingCommand(own, key, delayed)),
      );
    }
  }

  /** An actor's timers and delayed commands, soonest first. */
  upcoming(type: string, key: string): Upcoming[] {
    const own = this.#types.get(type);
    if (own === undefined) return [];
    const all: Upcoming[] = [];
    for (const { timer: { name, command, cron }, due } of own.timers.of(key).byName.values()) {
      all.push({ name, command, at: due, cron });
    }
    for (const { delayed: { position, command, at } } of own.delayed.of(key).byName.values()) {
      all.push({ name: null, id: idAt(this.#options.partition, position), command, at });
    }
    return all.sort((a, b) => a.at - b.at);
  }

  /** Says whether what sent a command is still pending, so that the command should run. */
  fire(command: Command, now: number): boolean {
    const sender = this.#senderOf(command);
    if (sender instanceof PendingTimer) sender.startedAt ??= now;
    else if (sender !== undefined) sender.started = true;
    return sender !== undefined;
  }

  /** Whether a time has come for certain. */
  hasCome(at: number, now: number): boolean {
    return at + this.#options.clock.doubtMs <= now;
  }

  /** Keeps a command that was sent for later, or says why it cannot. */
  postpone({ type, key, position, name, body, options }: Command): Failure | undefined {
    const { limitBytes } = this.#options;
    const own = this.#types.get(type)!;
    const { at, after, id, priority, issuedAt, traceparent } = options;
    const setAt = after === undefined ? undefined : at! - after;
    const kept = { id, priority, issuedAt, traceparent };
    const delayed = { position, at: at!, setAt, command: name, body, options: kept };
    const pending = new PendingCommand(own, key, delayed);
    const { byName, bytes } = own.delayed.of(key);
    if (byName.size >= EFFECTS_PER_TURN || bytes + pending.bytes > limitBytes) {
      const most = `${EFFECTS_PER_TURN} commands for later, with ${limitBytes} bytes of input in all`;
      return { code: "too_large", message: `an actor can have at most ${most}` };
    }
    own.rows.writeDelayed(key, delayed);
    this.#watchDelayed(own, key, pending);
    return undefined;
  }

  /**
   * Ends a key's delayed commands with a failure, and gives them: those whose sender gave them `id` or whose own id it
   * is, or with no `id` all of them. One that has started is left to its mailbox. One that has fired and waits in the
   * mailbox is ended here, and dropped when it comes to the front.
   */
  cancelDelayed(type: string, key: string, id: string | undefined, failure: Failure): Command[] {
    const { partition, endings, journal } = this.#options;
    const own = this.#types.get(type);
    if (own === undefined) return [];
    const cancelled: Command[] = [];
    for (const { started, delayed: { position, command, body, options } } of own.delayed.of(key).byName.values()) {
      if (started || (id !== undefined && id !== options.id && id !== idAt(partition, position))) continue;
      cancelled.push(new Command(position, type, key, command, body, options));
    }
    for (const command of cancelled) {
      this.#removeDelayed(own, key, command.position);
      endings.announce(command, failure);
      journal.commitSoon();
    }
    return cancelled;
  }

  /** The timers that an attempt at a command starts from. If one of them sent it, that has moved on or is gone. */
  draftFor(command: Command): TimerDraft {
    const draft = new TimerDraft(this.#types.get(command.type)!.timers.of(command.key), command.position);
    const sender = this.#senderOf(command);
    if (sender instanceof PendingTimer) {
      const now = Math.max(sender.due, sender.startedAt ?? this.#options.clock.now());
      draft.put(sender.timer.name, afterFiring(sender.timer, command.position, now));
    }
    return draft;
  }

  /** Takes in what a command has done to its actor's timers, as it ends. Whatever sent it is used up. */
  apply(command: Command, draft: TimerDraft | undefined): void {
    if (draft === undefined && command.options.timer === undefined) return;
    const { type, key } = command;
    const own = this.#types.get(type)!;
    const sender = this.#senderOf(command);
    if (sender instanceof PendingCommand) this.#removeDelayed(own, key, sender.delayed.position);
    for (const [name, timer] of (draft ?? this.draftFor(command)).changes) {
      if (timer !== undefined) {
        own.rows.writeTimer(key, timer);
        this.#watchTimer(own, key, timer);
      } else if (own.timers.delete(key, name)) {
        own.rows.deleteTimer(key, name);
      }
    }
  }

  /** Works out again when each timer is due, after the wall clock has been set. */
  review(): void {
    this.#alarms.review();
  }

  #senderOf({ type, key, options: { timer } }: Command): PendingTimer | PendingCommand | undefined {
    if (timer === undefined) return undefined;
    const [name, generation] = timer;
    const { timers, delayed } = this.#types.get(type)!;
    const sender = typeof name === "string" ? timers.of(key).byName.get(name) : delayed.of(key).byName.get(name);
    return sender?.generation === generation ? sender : undefined;
  }

  #watchTimer(own: OfType, key: string, timer: Timer): void {
    const pending = new PendingTimer(own, key, timer);
    own.timers.set(key, timer.name, pending);
    this.#alarms.add(pending);
  }

  #watchDelayed(own: OfType, key: string, pending: PendingCommand): void {
    own.delayed.set(key, pending.delayed.position, pending);
    this.#alarms.add(pending);
  }

  #removeDelayed(own: OfType, key: string, position: number): void {
    own.delayed.delete(key, position);
    own.rows.deleteDelayed(position);
  }
}
