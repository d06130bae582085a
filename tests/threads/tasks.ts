// What the pool's tests run on its threads. A `cell` is shared with the test, which watches and steers through it.
import process from "node:process";
import { threadId } from "node:worker_threads";
import { TerminalError } from "../../runtime/base/errors.ts";

export const echo = (input) => input;
export const whoAmI = () => threadId;
export const count = (cell) => Atomics.add(cell, 0, 1);
export const giveFunction = () => () => {};
export const exit = () => process.exit(3);

export function fail(kind) {
  if (kind === "terminal") throw new (class Refusal extends TerminalError {})("no such account");
  throw kind === "text" ? "just text" : Object.assign(new RangeError("too far"), { code: "E_FAR" });
}

/** Counts itself in, then holds its thread until the test sets the second word. */
export function hold(cell) {
  count(cell);
  Atomics.wait(cell, 1, 0);
  return threadId;
}

export function spin(cell) {
  while (true) count(cell);
}

export function hang(cell) {
  if (cell) count(cell);
  return new Promise(() => {});
}

export function throwLater() {
  setTimeout(() => {
    throw new Error("stray");
  });
  return hang();
}

export function exitWhenTold(cell) {
  setInterval(() => Atomics.load(cell, 1) === 1 && exit(), 1);
}
