import type { ErrorCode } from "../base/errors.ts";
import type { Fields } from "../base/fields.ts";
import type { Outcome, Status } from "./replies.ts";
import type { Subjects } from "./subjects.ts";

/** Which of a type's actors. Every part that is given must match. */
export interface ListFilter {
  /** Dotted paths into the state, and the JSON values that they must equal. */
  readonly where?: Readonly<Record<string, unknown>> | undefined;
  /** The same for values that someone typed: `591` matches both the number and the text. */
  readonly whereTyped?: Readonly<Record<string, string>> | undefined;
  /** What the key starts with. */
  readonly prefix?: string | undefined;
  /** The name of a signal that the actor's handler is waiting for. */
  readonly waitingFor?: string | undefined;
}

/** The fields of a {@link ListFilter}. */
export const LIST_FILTER: readonly string[] = ["where", "whereTyped", "prefix", "waitingFor"];

/** The filter in input that nobody has checked yet. */
export function listFilterOf(fields: Fields): ListFilter {
  return {
    where: fields.record("where"),
    whereTyped: fields.textRecord("whereTyped"),
    prefix: fields.text("prefix"),
    waitingFor: fields.text("waitingFor"),
  };
}

/** An actor's committed state. */
export interface Shown {
  /** If not, `state` is the initial one. */
  readonly stored: boolean;
  readonly state: unknown;
  /** Differs whenever the stored state does. An edit names the version that it replaces. */
  readonly version: string;
}

/** How one command ended. Times are milliseconds since the Unix epoch. */
export interface HistoryEntry {
  readonly command: string;
  readonly status: Status;
  /** When it ended. */
  readonly at: number;
  /** The id that its sender gave it, or else the one that its handler saw as `ctx.id`. */
  readonly id: string;
  /** When NATS stored it. */
  readonly storedAt: number;
  /** When the decision behind it was made. */
  readonly issuedAt: number;
  /** Why it did not end as done. */
  readonly code?: ErrorCode;
  /** The run of a load that sent it. */
  readonly run?: string;
}

/** A place in a partition's history: the number of a line, and a row of that line. */
export type HistoryPlace = readonly [line: number, row: number];

/** A command that had not ended when it was cancelled. */
export interface CancelledCommand {
  readonly id: string;
  readonly command: string;
}

/** What the owner of a partition can be asked about one type, and what it answers. */
export interface Queries {
  has: { ask: { key: string }; answer: { stored: boolean } };
  state: { ask: { key: string }; answer: Shown };
  /** The states after the first `seen` of a watch. One that the owner does not know starts anew, with the current state. */
  watch: {
    ask: { key: string; watch?: string | undefined; seen: number };
    answer: { watch: string; seen: number; states: unknown[] };
  };
  /** It has no outcome if the command has not ended after a wait. */
  result: {
    ask: { key: string; id: string; waitMs: number };
    answer: { known: boolean; outcome?: Outcome | undefined };
  };
  /** `lost` counts the stored batches that are missing. Ask with `next` as `before` for older entries. */
  history: {
    ask: { key: string; before?: HistoryPlace | undefined; limit: number };
    answer: { entries: HistoryEntry[]; lost: number; next: HistoryPlace | null };
  };
  /** The actors that follow a key, in an order that is the same on every node. A page may be empty and not the last. */
  list: {
    ask: ListFilter & { listing: string; after?: string | undefined; limit: number };
    answer: { items: { key: string; state: unknown }[]; after?: string | undefined; done: boolean };
  };
  /** The count is `null` while the owner is still counting. */
  count: { ask: ListFilter & { listing: string }; answer: { count: number | null } };
  /** The id of a key's first command. `cancel` is then given that id, so sending it again cancels no second command. */
  first: { ask: { key: string }; answer: { id: string | null } };
  /** Cancels the command with an id, or with no id all of them. */
  cancel: { ask: { key: string; id?: string | undefined }; answer: { cancelled: CancelledCommand[] } };
}

/** The name of a query. */
export type QueryName = keyof Queries;

/** What every query carries. One that is sent again has the same token, and is not worked on twice. */
export interface Envelope {
  readonly v: 1;
  readonly token: string;
  /** Which piece is wanted of an answer that does not fit one message, from 0. */
  readonly piece?: number;
}

/** The header of an answer that comes in pieces. It says how many there are; each is JSON text in a JSON string. */
export const PIECES = "lf-pieces";

/** How long an owner holds a query that waits for something, before it answers that nothing has happened. */
export const HOLD_MS = 10_000;

/** The name of the command that replaces a state. No handler can have it. */
export const EDIT = "operator:edit";

/** The tokens before a query's name. Those of a repair lie under `ops`, which no publisher is given. */
export function queryVerb(name: QueryName): "ask" | "ops.owner" {
  return name === "first" || name === "cancel" ? "ops.owner" : "ask";
}

/** Where a query goes. The type is in the subject so that a permission can name it. */
export function querySubject(subjects: Subjects, name: QueryName, type: string, partition: number): string {
  return subjects.of(queryVerb(name), name, type, partition);
}
