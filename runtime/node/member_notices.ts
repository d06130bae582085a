import type { Log } from "../base/log.ts";
import type { Versions } from "../partition/served_types.ts";
import { eligible, isFirstRelease, lacking, type LeaseTable, type Member, versionsOf } from "./lease_table.ts";
import { knownVersions } from "./type_memory.ts";

type Notice = [level: "info" | "warn", message: string, fields: Record<string, string>];

/** Says in the log why a node takes no partitions, or why commands wait on it. Each thing is said when it begins. */
export class MemberNotices {
  readonly #id: string;
  readonly #log: Log;
  #said = new Set<string>();

  constructor(id: string, log: Log) {
    this.#id = id;
    this.#log = log;
  }

  review(table: LeaseTable): void {
    const me = table.members.find(({ id }) => id === this.#id);
    if (me === undefined || me.leaving) return;
    const notices = [...noticesFor(me, table)];
    for (const notice of notices) if (!this.#said.has(JSON.stringify(notice))) this.#log(...notice);
    this.#said = new Set(notices.map((notice) => JSON.stringify(notice)));
  }
}

function* noticesFor(me: Member, table: LeaseTable): Generator<Notice> {
  if (me.waiting) {
    yield ["info", "this node takes no partitions until the last node of the first release has left", {}];
    return;
  }
  for (const { id, host } of table.members.filter(isFirstRelease)) {
    yield ["warn", "a node of the first release has come back, and gets no partitions: upgrade it", { node: id, host }];
  }
  const served = versionsOf(me);
  const sharers = eligible(table.members);
  if (!sharers.includes(me)) {
    const types = describe(served, versionsOf(sharers[0]!));
    yield ["warn", "this node takes no partitions: it lacks actor types that its peers serve", { types }];
    return;
  }
  const known = Object.entries(knownVersions(table));
  const missing = describe(served, Object.fromEntries(known.filter(([type]) => !Object.hasOwn(served, type))));
  const outdated = describe(served, Object.fromEntries(known.filter(([type]) => Object.hasOwn(served, type))));
  if (missing !== "") {
    yield ["warn", "this node lacks actor types that were served here; their commands wait", { types: missing }];
  }
  if (outdated !== "") {
    yield ["warn", "this node lacks state versions that were served here; commands for actors that have them wait", {
      types: outdated,
      fix: "start a node that has these versions: a stored state is never migrated back",
    }];
  }
}

function describe(served: Versions, wanted: Versions): string {
  return lacking(served, wanted)
    .map((type) => Object.hasOwn(served, type) ? `${type} version ${wanted[type]}` : type)
    .join(", ");
}
