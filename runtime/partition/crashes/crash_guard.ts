import type { Command } from "../../actor/command.ts";
import type { Lifetime } from "../../base/retrying.ts";
import type { Journal } from "../../journal/journal.ts";
import type { Table } from "../../journal/table.ts";
import type { CodeGuard } from "../../steps/attempts.ts";
import type { StepStore } from "../../steps/step_store.ts";
import type { CrashWatch } from "./crash_watch.ts";
import { Pass, type PassOwner, type UserCode } from "./pass.ts";
import { afterDeath, type Suspicion } from "./suspicion.ts";

/** The row that counts the owners which have taken the partition and not handed it over, the present one included. */
const OWNERS = "owners";
/** One death is most likely an operator's or a machine's, and is not worth a watch. */
const DEATHS_BEFORE_WATCH = 2;
/** An owner that has lived this long forgets the deaths before it. */
const FORGET_AFTER_MS = 15 * 60_000;

/** One partition's part in its node's {@link CrashWatch}: it counts deaths, and keeps its actors' passes in the journal. */
export class CrashGuard implements PassOwner, CodeGuard {
  readonly watch: CrashWatch;
  readonly #partition: number;
  readonly #partitions: number;
  readonly #journal: Journal;
  readonly #lifetime: Lifetime;
  readonly #counters: Table<string>;
  /** A {@link Suspicion} by an actor's type, a space and its key. */
  readonly #suspicions: Table<string>;
  readonly #passes = new Map<string, Pass>();
  #deaths: number;
  /** The last of the commands that the last owner left. */
  #lastInherited = 0;

  constructor(watch: CrashWatch, partition: number, partitions: number, journal: Journal, lifetime: Lifetime) {
    this.watch = watch;
    this.#partition = partition;
    this.#partitions = partitions;
    this.#journal = journal;
    this.#lifetime = lifetime;
    this.#counters = journal.table("counters");
    this.#suspicions = journal.table("suspicions");
    this.#deaths = Number(this.#counters.get(OWNERS) ?? 0);
    watch.onEnd(() => this.#endWatch(), lifetime.signal);
    lifetime.signal.addEventListener("abort", () => {
      for (const pass of this.#passes.values()) pass.abandon();
    });
  }

  /**
   * Judges what was running when the last owner died, and counts this owner. No user's code may run before this has
   * resolved, or it could kill the process and leave no trace.
   */
  async open(recovered: ReadonlyMap<number, Command>, store: Pick<StepStore, "note">): Promise<void> {
    if (this.watch.disabled) return;
    const { clock, signal } = this.#lifetime;
    const rows = [...this.#suspicions.committed].map(([actor, text]) =>
      [actor, JSON.parse(text) as Suspicion] as const
    );
    // The other partitions have counts of their own, which are taken to be like this one's.
    const among = rows.filter(([, { doing }]) => doing === "running").length * this.#partitions;
    for (const [actor, before] of rows) {
      const { after, guilty } = afterDeath(before, among);
      const command = recovered.get(before.position);
      if (command !== undefined && before.doing === "running" && before.width === 1) this.#report(command, guilty);
      if (command !== undefined && guilty) store.note(command, { crashed: true });
      if (after !== undefined) this.#passes.set(actor, new Pass(actor, this, after));
      this.#write(actor, after);
    }
    if (this.#deaths >= DEATHS_BEFORE_WATCH || rows.length > 0) {
      for (const position of recovered.keys()) this.#lastInherited = Math.max(this.#lastInherited, position);
      this.watch.begin(this.#partition);
    }
    if (this.#deaths > 0) signal.addEventListener("abort", clock.after(FORGET_AFTER_MS, () => this.#forgetDeaths()));
    this.#count(this.#deaths + 1);
    await this.#journal.committed();
  }

  /** Says that this owner hands the partition over in good order. Its turns must have been stopped. */
  close(): void {
    if (this.watch.disabled) return;
    for (const [actor, pass] of this.#passes) this.#write(actor, pass.abandon().suspicion);
    this.#passes.clear();
    this.#count(this.#deaths);
  }

  /** The pass of a command's actor, if it has or wants one, or is a suspect. */
  passOf({ type, key }: Command): Pass | undefined {
    return this.#passes.get(`${type} ${key}`);
  }

  /** Starts users' code once its name is committed, or at once if the node is not watching. */
  run(code: UserCode): void {
    if (!this.watch.on) return code.start();
    const { type, key, position, started } = code.command;
    if (!started && position <= this.#lastInherited) this.watch.prolong();
    const actor = `${type} ${key}`;
    const pass = this.#passes.get(actor) ?? new Pass(actor, this);
    this.#passes.set(actor, pass);
    pass.add(code);
  }

  runFunction(command: Command, start: () => void, isRunning: () => boolean): void {
    const { position, priority } = command;
    this.run({ command, last: position, through: position, priority, start, isRunning });
  }

  store(actor: string, suspicion: Suspicion | undefined, then?: () => void): void {
    this.#write(actor, suspicion);
    this.#commit();
    if (then !== undefined) this.#journal.afterCommit(then);
  }

  forget(actor: string): void {
    this.#passes.delete(actor);
  }

  #report({ type, key, name }: Command, guilty: boolean | undefined): void {
    const message = guilty
      ? "a command has killed the process again and again, and will not be run any more"
      : "the process died while one command was running alone; it may be the cause";
    this.#lifetime.log("warn", message, { type, key, command: name });
  }

  #endWatch(): void {
    const passes = [...this.#passes];
    this.#passes.clear();
    for (const [actor, pass] of passes) {
      this.#write(actor, undefined);
      for (const code of pass.abandon().waiting) code.start();
    }
    if (passes.length > 0) this.#commit();
  }

  #forgetDeaths(): void {
    this.#deaths = 0;
    this.#count(1);
  }

  #count(owners: number): void {
    this.#counters.set(OWNERS, String(owners));
    this.#commit();
  }

  #write(actor: string, suspicion: Suspicion | undefined): void {
    this.#suspicions.set(actor, suspicion === undefined ? null : JSON.stringify(suspicion));
  }

  #commit(): void {
    this.#journal.hurry();
    this.#journal.commitSoon();
  }
}
