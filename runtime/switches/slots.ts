import { LOW, type Priority, type Ticketed } from "../scheduling/priority.ts";

// The ticket of a request that holds a slot is negative. Its two lowest bits are the kind of slot, and the rest are the
// number of the send, modulo 2^27 so that it stays a small integer.
const PLAIN = 1;
const FOR_LOW = 2;
const FOR_PROBE = 3;
const SEND_MASK = 2 ** 27 - 1;

/** Low priority leaves one slot in this many free, so that urgent work need not wait for a flood's answers. */
const SLOTS_PER_RESERVED = 25;

/** Counts the requests that a switch has in flight. It notes each one's slot in its ticket, and keeps none of them. */
export class Slots {
  /** How many there are. More may be taken for a while, after this is lowered or through adoption. */
  size = 1;
  #taken = 0;
  #takenByLow = 0;
  #takenByProbes = 0;

  get taken(): number {
    return this.#taken;
  }

  get full(): boolean {
    return this.#taken >= this.size;
  }

  get fullForLow(): boolean {
    return this.size < Infinity && this.#takenByLow >= this.size - Math.floor(this.size / SLOTS_PER_RESERVED);
  }

  get probing(): boolean {
    return this.#takenByProbes > 0;
  }

  isHeldBy(request: Ticketed): boolean {
    return request.ticket < 0;
  }

  isProbe(request: Ticketed): boolean {
    return (-request.ticket & 3) === FOR_PROBE;
  }

  take(request: Ticketed & { readonly priority: Priority }, send: number, asProbe: boolean): void {
    const kind = asProbe ? FOR_PROBE : request.priority === LOW ? FOR_LOW : PLAIN;
    this.#count(kind, 1);
    request.ticket = -(((send & SEND_MASK) << 2) | kind);
  }

  /** Takes a request's slot back, and gives the number of its send, which is at most `latestSend`. */
  free(request: Ticketed, latestSend: number): number {
    const note = -request.ticket;
    this.#count(note & 3, -1);
    request.ticket = 0;
    return latestSend - ((latestSend - (note >> 2)) & SEND_MASK);
  }

  #count(kind: number, change: number): void {
    this.#taken += change;
    if (kind === FOR_LOW) this.#takenByLow += change;
    else if (kind === FOR_PROBE) this.#takenByProbes += change;
  }
}
