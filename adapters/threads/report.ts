import { messageOf, TerminalError } from "../../runtime/base/errors.ts";
import type { BoardMemory } from "./task_board.ts";

/** What a worker is started with. */
export interface WorkerSetup {
  readonly id: number;
  readonly module: string;
  readonly board: BoardMemory;
}

/** What a worker tells its pool. The pool answers `loaded`, and `began` if the call did not fit on the board. */
export type Report =
  | { readonly kind: "loaded" }
  | { readonly kind: "unloadable"; readonly error: SentError }
  | { readonly kind: "began" | "skipped" | "overran"; readonly slot: number }
  | { readonly kind: "returned"; readonly slot: number; readonly value: unknown }
  | { readonly kind: "threw"; readonly slot: number; readonly error: SentError };

/** An error between threads. A structured clone would lose its name, its code, and that it must not be retried. */
export interface SentError {
  /** An index into `CLASSES`, or -1. */
  readonly base: number;
  readonly message: string;
  readonly fields: Record<string, unknown>;
}

const CLASSES = [TerminalError, TypeError, RangeError, SyntaxError, ReferenceError];

/** Keeps the message, name, stack and fields of plain values. */
export function sendError(error: unknown): SentError {
  const fields = error instanceof Error ? Object.entries({ ...error, name: error.name, stack: error.stack }) : [];
  return {
    base: CLASSES.findIndex((base) => error instanceof base),
    message: messageOf(error),
    fields: Object.fromEntries(fields.filter(([, value]) => ["string", "number", "boolean"].includes(typeof value))),
  };
}

/** The error to throw in the pool's thread. */
export function receiveError({ base, message, fields }: SentError): Error {
  return Object.assign(new (CLASSES[base] ?? Error)(message), fields);
}
