import type { Mark } from "../journal/mark.ts";
import type { Versions } from "../partition/served_types.ts";
import { type Remembered, remembered } from "./type_memory.ts";

/** Where a node runs, for operators and for noticing that it has died. */
export interface Place {
  readonly host: string;
  readonly pid: number;
}

/** A node, as the others see it. The first release writes none of the optional fields, and keeps those of its peers. */
export interface Member extends Place {
  readonly id: string;
  /** What the first release shares partitions by. A later node fills it so that those nodes decide rightly. */
  readonly types: readonly string[];
  /** Rises with each renewal. Peers judge by whether it changes, so no clocks need agree. */
  readonly beat: number;
  readonly leaving: boolean;
  readonly serves?: Versions;
  /** Whether it takes no partitions because nodes of the first release, which cannot read what it writes, run them. */
  readonly waiting?: boolean;
  /** The partitions of others whose journals it has read, and so can take over at once. */
  readonly warm?: readonly number[];
  /** How many of its partitions it has recovered, or has found damaged. */
  readonly running?: number;
  /** How many requests it has in flight, at each switch that completes them later. */
  readonly inHand?: Readonly<Record<string, number>>;
}

/**
 * Who is there and who owns what. It is one document, so that one compare-and-set changes it consistently. The first
 * release reads it too, and drops the optional fields when it writes.
 */
export interface LeaseTable extends Remembered {
  readonly v: 1;
  /** In the order in which they joined. */
  readonly members: readonly Member[];
  /** A member's id for each partition, or `null`. */
  readonly owners: readonly (string | null)[];
  /** How far each partition's journal is known to reach. */
  readonly marks?: Readonly<Record<number, Mark>>;
}

/** What one member brings to the table when it renews its lease. */
export interface Renewal {
  readonly me: Omit<Member, "types" | "waiting"> & Required<Pick<Member, "serves" | "warm">>;
  readonly isGone: (member: Member) => boolean;
  /** Partitions that it has stopped. */
  readonly released: ReadonlySet<number>;
  /** For partitions that it runs, or has just stopped. */
  readonly marks: ReadonlyMap<number, Mark>;
  /** The date, and the time since its last renewal. */
  readonly now: number;
  readonly elapsedMs: number;
}

/** No real type has this name. A node of the first release that comes back sees that it lacks it, and stands by. */
const FORMAT_2 = "(stored format 2)";

export function emptyTable(partitions: number): LeaseTable {
  return { v: 1, members: [], owners: new Array(partitions).fill(null), types: {} };
}

export function isFirstRelease(member: Member): boolean {
  return member.serves === undefined;
}

/** Whether the partitions are still the first release's. Once any later node has stopped waiting, they are not. */
export function awaitsUpgrade(members: readonly Member[]): boolean {
  return members.some(isFirstRelease) && members.every((member) => isFirstRelease(member) || member.waiting);
}

/** The types that a member serves. The first release does not tell their versions. */
export function versionsOf({ serves, types }: Member): Versions {
  return serves ?? Object.fromEntries(types.map((type) => [type, 1]));
}

/** The types in `wanted` that are missing from `served`, or have a lower version there. */
export function lacking(served: Versions, wanted: Versions): string[] {
  return Object.keys(wanted).filter((type) => !Object.hasOwn(served, type) || served[type]! < wanted[type]!);
}

/**
 * The members that may own partitions: those that have every type of the leading set, at its state version. That is the
 * first member's, unless a later one has all of those and more. So a new type or version rolls out, and a node that
 * lacks one stands by.
 */
export function eligible(members: readonly Member[]): Member[] {
  const release = awaitsUpgrade(members);
  const staying = members.filter((member) => !member.leaving && isFirstRelease(member) === release);
  const covers = (member: Member, other: Member): boolean =>
    lacking(versionsOf(member), versionsOf(other)).length === 0;
  if (staying.length === 0) return [];
  const leader = staying.reduce((best, member) => covers(member, best) ? member : best);
  return staying.filter((member) => covers(member, leader));
}

/**
 * Who should own each partition, if anyone can. Each keeps what it has, up to its share, and the rest goes in order to
 * those that have less. Moving a partition as planned changes the plan for no other, so a member can prepare.
 */
export function plan({ members, owners }: Pick<LeaseTable, "members" | "owners">): (Member | undefined)[] {
  const sharers = eligible(members);
  const room = sharers.map((_, rank) => Math.ceil((owners.length - rank) / sharers.length));
  const give = (rank: number): Member | undefined => {
    if (rank < 0 || room[rank] === 0) return undefined;
    room[rank]!--;
    return sharers[rank];
  };
  const kept = owners.map((owner) => give(sharers.findIndex(({ id }) => id === owner)));
  return kept.map((member) => member ?? give(room.findIndex((left) => left > 0)));
}

/** The partitions that a member owns. */
export function ownedBy({ owners }: LeaseTable, id: string): number[] {
  return owners.flatMap((owner, partition) => owner === id ? [partition] : []);
}

/** The table after one member has renewed its lease, dropped the gone, freed the released and taken its share. */
export function renewed(table: LeaseTable, renewal: Renewal): LeaseTable {
  const { me: { id, serves }, isGone, released, now, elapsedMs } = renewal;
  const present = table.members.filter((member) => member.id === id || !isGone(member));
  const waiting = awaitsUpgrade(table.members) && present.some(isFirstRelease);
  // To the first release, a node with no types is one that stands by, and so has no share that would be left unowned.
  const me: Member = { ...renewal.me, waiting, types: waiting ? [] : [...Object.keys(serves), FORMAT_2] };
  const joined = present.some((member) => member.id === id);
  const members = joined ? present.map((member) => member.id === id ? me : member) : [...present, me];

  const held = table.owners.map((owner, partition) =>
    (owner === id ? !released.has(partition) : members.some((member) => member.id === owner)) ? owner : null
  );
  const planned = plan({ members, owners: held });
  const owners = held.map((owner, partition) => owner ?? (planned[partition] === me ? id : null));

  const marks = { ...table.marks };
  for (const [partition, mark] of renewal.marks) if (table.owners[partition] === id) marks[partition] = mark;
  // One member counts the time, or it would pass once for each.
  const memory = remembered(table, members.map(versionsOf), now, members[0] === me ? elapsedMs : 0);
  const left = me.leaving && !owners.includes(id);
  return { v: 1, members: left ? members.filter((member) => member !== me) : members, owners, ...memory, marks };
}
