/** `busy`: the answer was 408, 429 or 503. `silent`: a timeout. `absent`: nothing listens. */
export type Fault = "busy" | "silent" | "absent";

/**
 * How many different requests must fail before they speak for the switch. One that always fails says nothing about it.
 * Silence is the weakest sign, because a device can choke on a request and never say so.
 */
const WITNESSES: Readonly<Record<Fault, number>> = { busy: 2, absent: 2, silent: 3 };

/** A refusal within this time was decided as the request arrived. */
const PROMPT_MS = 100;

/** What was so when a request failed. */
interface Suspicion {
  /** An answer to any later send than this shows that the switch has worked since. */
  readonly send: number;
  readonly comebacks: number;
}

/**
 * Decides whether a switch is down, and whether a failure is the request's own fault.
 *
 * It opens after `breakAfter` failures in a row from several requests, and any answer closes it. A request that fails
 * both before and after the switch has served others is to blame itself: it uses up its attempts and opens nothing.
 * That does not hold once a request that had failed gets through, which is how an overloaded switch behaves.
 *
 * Sends are numbered, and their order tells what came first.
 */
export class Breaker {
  #open = false;
  #streak = 0;
  /** The different requests in the streak, up to as many as are needed. */
  readonly #witnesses = new Set<object>();
  readonly #suspects = new WeakMap<object, Suspicion>();
  /** Spares a switch that has never failed the look-up for each answer. */
  #hasSuspects = false;
  /** How many requests were answered after they had failed. */
  #comebacks = 0;
  #sends = 0;
  #newestAnswered = 0;
  /** How many sends there had been at the last answer, and when the breaker last closed. */
  #sendsAtAnswer = 0;
  #sendsAtRecovery = 0;

  get open(): boolean {
    return this.#open;
  }

  /** Whether the last thing heard was a failure that may be the switch's. */
  get doubtful(): boolean {
    return this.#streak > 0;
  }

  /** The number of the latest send. */
  get sends(): number {
    return this.#sends;
  }

  /** Gives the next send its number. */
  countSend(): number {
    return ++this.#sends;
  }

  /** Whether a request has failed here. One that has not makes the better probe. */
  suspects(request: object): boolean {
    return this.#suspects.has(request);
  }

  /** The switch has shown that it is alive. */
  answered(request: object, send: number): void {
    if (this.#hasSuspects && this.#suspects.delete(request)) this.#comebacks++;
    if (send > this.#newestAnswered) this.#newestAnswered = send;
    this.#sendsAtAnswer = this.#sends;
    if (this.#streak === 0) return;
    if (this.#open) this.#sendsAtRecovery = this.#sends;
    this.#open = false;
    this.#streak = 0;
    this.#witnesses.clear();
  }

  /** Records a failure. Returns whether it uses up one of the request's attempts. */
  failed(request: object, send: number, fault: Fault, elapsedMs: number, breakAfter: number): boolean {
    const prompt = fault === "busy" && elapsedMs <= PROMPT_MS;
    const ownFault = this.#failsAlone(request, send, prompt) && fault !== "absent";
    // The timeouts of an outage keep arriving for a while after it has ended.
    if (this.#open || send <= this.#sendsAtRecovery) return false;
    if (ownFault) return true;
    // Lost answers time out in a clump, long after their neighbours were answered. That is loss, not an outage.
    if (fault === "silent" && send <= this.#sendsAtAnswer) return true;
    const needed = Math.min(WITNESSES[fault], Math.max(2, breakAfter));
    if (this.#witnesses.size < needed) this.#witnesses.add(request);
    this.#streak++;
    this.#open = this.#streak >= breakAfter && this.#witnesses.size >= needed;
    return !this.#open;
  }

  /** Notes a request's failure, and says whether the switch has served others, and only others, since it began to fail. */
  #failsAlone(request: object, send: number, prompt: boolean): boolean {
    const earlier = this.#suspects.get(request);
    if (earlier?.comebacks === this.#comebacks) return this.#newestAnswered > earlier.send;
    // A slow failure may come from a switch that died after its latest answer, so that answer proves nothing.
    const lastDoubted = prompt ? send : Math.max(send, this.#newestAnswered);
    this.#suspects.set(request, { send: lastDoubted, comebacks: this.#comebacks });
    this.#hasSuspects = true;
    return this.#newestAnswered > lastDoubted;
  }
}
