/**
 * Decides whether a switch is down, and whether a failure is the request's own fault.
 *
 * It opens after `breakAfter` bad results in a row, provided that they come from more than one request: one request
 * that always fails says nothing about the switch. Any answer closes it.
 */
export class Breaker {
  #open = false;
  #streak = 0;
  /** The request that began the streak, and whether another has joined it. */
  #suspect: object | undefined = undefined;
  #corroborated = false;
  #answeredAt = -Infinity;
  #recoveredAt = -Infinity;

  get open(): boolean {
    return this.#open;
  }

  /** The switch has shown that it is alive. */
  answered(now: number): void {
    if (this.#open) this.#recoveredAt = now;
    this.#answeredAt = now;
    this.#open = this.#corroborated = false;
    this.#streak = 0;
    this.#suspect = undefined;
  }

  /** Records a bad result for a request that was sent at `sentAt`. Returns whether it uses up one of its attempts. */
  failed(request: object, silent: boolean, sentAt: number, breakAfter: number): boolean {
    // The timeouts of an outage keep arriving for a while after it has ended.
    if (this.#open || sentAt < this.#recoveredAt) return false;
    // Lost answers time out in a clump, long after their neighbours were answered. That is loss, not an outage.
    if (silent && sentAt <= this.#answeredAt) return true;
    this.#suspect ??= request;
    this.#corroborated ||= request !== this.#suspect;
    this.#open = ++this.#streak >= breakAfter && this.#corroborated;
    return !this.#open;
  }
}
