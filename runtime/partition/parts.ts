import type { Journal } from "../journal/journal.ts";
import type { Host } from "../node/host.ts";
import type { CallbackLane } from "../steps/callback_lane.ts";
import type { Endings } from "./endings.ts";
import type { Ids } from "./ids.ts";
import type { Outbox } from "./outbox.ts";
import type { Producers } from "./producers.ts";
import type { Timers } from "./timers.ts";
import type { Unfinished } from "./unfinished.ts";

/** What an open partition is made of. Its intake and its actors work with these. */
export interface Parts {
  readonly host: Host;
  readonly partition: number;
  readonly journal: Journal;
  readonly unfinished: Unfinished;
  readonly ids: Ids;
  readonly producers: Producers;
  readonly timers: Timers;
  readonly lane: CallbackLane;
  readonly outbox: Outbox;
  readonly endings: Endings;
}
