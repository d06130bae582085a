import type { Command } from "../../actor/command.ts";
import { clearedAfterMs, isBlamed, pauseBefore, type Suspicion } from "./suspicion.ts";

/** Users' code that waits to run. */
export interface UserCode {
  readonly command: Command;
  /** The last command of its batch, or its own position. */
  readonly last: number;
  /** The last of its actor's commands that it may look at or go on to. */
  readonly through: number;
  readonly priority: number;
  start(): void;
  /** Whether it has started, or is about to, and has not stopped. */
  isRunning(): boolean;
}

/** What a pass needs from its partition and its node. */
export interface PassOwner {
  readonly watch: { enqueue(pass: Pass): void; reviewSoon(): void };
  /** Commits a row, or its deletion, and then calls `then`. */
  store(actor: string, suspicion: Suspicion | undefined, then?: () => void): void;
  forget(actor: string): void;
}

/** A turn that waits for a step keeps its pass this long, since a callback that it has left may be about to throw. */
const LINGER_MS = 100;
/** How long code has run is stored after this long, and again each time that it has doubled. */
const FIRST_NOTE_MS = 125;
const FRESH: Suspicion = { position: 0, last: 0, through: 0, ranMs: 0, deathsAlone: 0 };

/**
 * One actor's leave to run users' code during a watch. It is admitted, its row is committed, the code runs, and the row
 * is taken back. It counts as admitted until that is committed too, so the journal never names more than are admitted.
 */
export class Pass {
  /** Lower goes first: the most suspect, and then the most urgent. */
  rank = 0;
  ticket = 0;
  admittedAt = 0;
  abandoned = false;
  readonly #actor: string;
  readonly #owner: PassOwner;
  /** How long it had been running at earlier deaths. */
  readonly #ranBeforeMs: number;
  #suspicion: Suspicion;
  #stage: "idle" | "queued" | "storing" | "pausing" | "running" | "released" = "idle";
  #waiting: UserCode[] = [];
  #running: UserCode[] = [];
  /** When the pause or the code began, as of the first look after that. */
  #since: number | undefined;

  constructor(actor: string, owner: PassOwner, suspicion: Suspicion = FRESH) {
    this.#actor = actor;
    this.#owner = owner;
    this.#suspicion = suspicion;
    this.#ranBeforeMs = suspicion.ranMs;
  }

  /** How many suspects may run at once while it does, if it is one. */
  get width(): number | undefined {
    return this.#suspicion.width;
  }

  /** Whether a command's code may run right now. */
  covers({ position }: Command): boolean {
    const { position: first, through, width } = this.#suspicion;
    return this.#stage === "running" && position >= first && position <= (width === 1 ? first : through);
  }

  /** Whether a command is to run with no other. */
  isAlone({ position }: Command): boolean {
    return this.width === 1 && position <= this.#suspicion.through;
  }

  /** Whether another death would convict this command. */
  isOnTrial({ position }: Command): boolean {
    return this.#suspicion.paused === true && isBlamed(position, this.#suspicion);
  }

  /** Starts users' code as soon as it is covered. */
  add(code: UserCode): void {
    if (this.covers(code.command)) return this.#start(code);
    this.#waiting.push(code);
    if (this.#stage === "idle") this.#enqueue();
    else this.#owner.watch.reviewSoon();
  }

  clearUnlessBlamed(): void {
    if (this.#suspicion.deathsAlone === 0) this.#suspicion = FRESH;
  }

  admit(now: number): void {
    const [{ command: { position }, last, through }] = this.#waiting as [UserCode];
    const named = { ...this.#suspicion, position, last, ...this.width === undefined && { through } };
    this.admittedAt = now;
    if (pauseBefore(position, named) === 0) return this.#run(named);
    this.#store({ ...named, doing: "pausing" }, () => this.#stage = "pausing");
  }

  /** Moves on if that is due, and says whether it is still admitted. */
  review(now: number): boolean {
    if (this.abandoned) return false;
    if (this.#stage === "released") {
      this.#stage = "idle";
      if (this.#waiting.length > 0) this.#enqueue();
      else if (this.width === undefined) this.#owner.forget(this.#actor);
      return false;
    }
    if (this.#stage === "storing") return true;
    const suspicion = this.#suspicion;
    const elapsedMs = now - (this.#since ??= now);
    if (this.#stage === "running") this.#reviewCode(elapsedMs);
    else if (elapsedMs >= pauseBefore(suspicion.position, suspicion)) this.#run({ ...suspicion, paused: true });
    return true;
  }

  /** Gives the pass up, with the code that still waits and what the next owner should know. */
  abandon(): { waiting: UserCode[]; suspicion: Suspicion | undefined } {
    this.abandoned = true;
    return { waiting: this.#waiting.splice(0), suspicion: this.#atRest() };
  }

  #enqueue(): void {
    const [{ command, priority }] = this.#waiting as [UserCode];
    if (command.position > this.#suspicion.through) this.#suspicion = FRESH;
    const { width, deathsAlone } = this.#suspicion;
    this.rank = width === undefined ? priority : -1 / width - deathsAlone;
    this.#stage = "queued";
    this.#owner.watch.enqueue(this);
  }

  #run(named: Suspicion): void {
    this.#store({ ...named, doing: "running" }, () => {
      this.#stage = "running";
      for (const code of this.#waiting.splice(0)) this.add(code);
    });
  }

  #start(code: UserCode): void {
    this.#running.push(code);
    code.start();
  }

  #reviewCode(elapsedMs: number): void {
    const suspicion = this.#suspicion;
    const lingering = elapsedMs < LINGER_MS && this.#waiting.length === 0;
    this.#running = this.#running.filter((code) => code.isRunning() || (lingering && !code.command.ended));
    if (this.#running.length === 0) return this.#store(this.#atRest(), () => this.#stage = "released");
    if (this.width !== undefined && elapsedMs > clearedAfterMs({ ...suspicion, ranMs: this.#ranBeforeMs })) {
      const { doing, position, last, through } = suspicion;
      this.#suspicion = { ...FRESH, doing, position, last, through };
    } else if (elapsedMs >= Math.max(FIRST_NOTE_MS, 2 * suspicion.ranMs)) {
      this.#suspicion = { ...suspicion, ranMs: Math.floor(elapsedMs) };
    } else {
      return;
    }
    this.#owner.store(this.#actor, this.#suspicion);
  }

  #atRest(): Suspicion | undefined {
    return this.width === undefined ? undefined : { ...this.#suspicion, doing: undefined, ranMs: this.#ranBeforeMs };
  }

  #store(suspicion: Suspicion | undefined, then: () => void): void {
    this.#suspicion = suspicion ?? FRESH;
    this.#stage = "storing";
    this.#since = undefined;
    this.#owner.store(this.#actor, suspicion, () => {
      if (this.abandoned) return;
      then();
      this.#owner.watch.reviewSoon();
    });
  }
}
