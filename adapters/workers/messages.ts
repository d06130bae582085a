// What `serve` and its workers say to each other. A worker is a process that runs one node.
import type { Settings } from "../config/settings.ts";

/** What a worker is to run. */
export interface Assignment {
  /** From 1. A worker that replaces another has its number. */
  readonly worker: number;
  /** They always name a NATS server. */
  readonly settings: Settings;
  /** Whether it tells which files its actors come from. */
  readonly watch: boolean;
}

/** What a worker can be asked. Each answer is a text: why it is not ready, if it is not, and its metrics. */
export type Topic = "readiness" | "metrics";

export type ToWorker =
  /** An {@link Assignment} from `v8.serialize`, in base64, since JSON has no Infinity. */
  | { readonly kind: "assign"; readonly assignment: string }
  | { readonly kind: "ask"; readonly id: number; readonly topic: Topic };

export type FromWorker =
  /** It hears messages, it has imported the actors files, its node has started. */
  | { readonly kind: "listening" | "loaded" | "started" }
  | { readonly kind: "imports"; readonly path: string; readonly stamp: string }
  /** It cannot start, and waits to be ended. `usage` says that the user can put it right. */
  | { readonly kind: "refused"; readonly cause: string; readonly usage: boolean }
  | { readonly kind: "answer"; readonly id: number; readonly text: string };
