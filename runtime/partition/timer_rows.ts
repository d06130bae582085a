import type { Timer } from "../actor/timer.ts";
import type { Journal } from "../journal/journal.ts";
import type { Table } from "../journal/table.ts";
import type { Options } from "../wire/options.ts";

/** A command that was sent for later, and has been accepted. */
export interface DelayedCommand {
  /** The position at which it was accepted. It runs at another. */
  readonly position: number;
  readonly at: number;
  /** The time from which its sender counted `at`, unless that was given as a date. */
  readonly setAt: number | undefined;
  readonly command: string;
  readonly body: string;
  readonly options: Options;
}

type TimerRow = [
  at: number,
  setAt: number | null,
  generation: number,
  index: number,
  command: string,
  body: string,
  cron?: string | undefined,
  timeZone?: string | null | undefined,
];
type DelayedRow = [key: string, at: number, command: string, body: string, options: Options, setAt?: number | null];
/** Format 1 has one row for all that an actor has. A delayed command is in it with its position for a name. */
type Format1Row = [
  name: string | number,
  at: number,
  generation: number,
  command: string,
  body: string,
  more?: { readonly cron?: string; readonly timeZone?: string; readonly options?: Options },
][];

/** One type's timers and delayed commands in the journal, with a row for each. */
export class TimerRows {
  readonly #timers: Table<string>;
  readonly #delayed: Table<number>;
  readonly #format1: Table<string>;

  constructor(journal: Pick<Journal, "table">, type: string) {
    this.#timers = journal.table(`timer ${type}`);
    this.#delayed = journal.table(`delayed ${type}`);
    this.#format1 = journal.table(`timers ${type}`);
  }

  /** Hands over what an earlier owner left. Rows of format 1 are replaced with the next commit. */
  recover(
    onTimer: (key: string, timer: Timer) => void,
    onDelayed: (key: string, delayed: DelayedCommand) => void,
  ): void {
    for (const [rowKey, text] of this.#timers.committed) {
      const [key, name] = JSON.parse(rowKey) as [string, string];
      const [at, setAt, generation, index, command, body, cron, zone] = JSON.parse(text) as TimerRow;
      const timeZone = zone ?? undefined;
      onTimer(key, { name, at, setAt: setAt ?? undefined, generation, index, command, body, cron, timeZone });
    }
    for (const [position, text] of this.#delayed.committed) {
      const [key, at, command, body, options, setAt] = JSON.parse(text) as DelayedRow;
      onDelayed(key, { position, at, setAt: setAt ?? undefined, command, body, options });
    }
    for (const [key, text] of this.#format1.committed) {
      this.#format1.set(key, null);
      for (const [index, [name, at, generation, command, body, more]] of (JSON.parse(text) as Format1Row).entries()) {
        const { cron, timeZone, options = {} } = more ?? {};
        if (typeof name === "string") {
          const timer = { name, at, setAt: undefined, generation, index, command, body, cron, timeZone };
          this.writeTimer(key, timer);
          onTimer(key, timer);
        } else {
          const delayed = { position: name, at, setAt: undefined, command, body, options };
          this.writeDelayed(key, delayed);
          onDelayed(key, delayed);
        }
      }
    }
  }

  writeTimer(key: string, { name, at, setAt, generation, index, command, body, cron, timeZone }: Timer): void {
    const row: TimerRow = [at, setAt ?? null, generation, index, command, body];
    if (cron !== undefined) row.push(cron, timeZone);
    this.#timers.set(JSON.stringify([key, name]), JSON.stringify(row));
  }

  deleteTimer(key: string, name: string): void {
    this.#timers.set(JSON.stringify([key, name]), null);
  }

  writeDelayed(key: string, { position, at, setAt, command, body, options }: DelayedCommand): void {
    this.#delayed.set(position, JSON.stringify([key, at, command, body, options, setAt ?? null] satisfies DelayedRow));
  }

  deleteDelayed(position: number): void {
    this.#delayed.set(position, null);
  }
}
