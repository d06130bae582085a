import type { Versions } from "../partition/served_types.ts";

/** The types that a namespace knows: those that a node serves, or has served lately. */
export interface Remembered {
  /** The date on which each was last served. Only the first release goes by it, since a date can be wrong. */
  readonly types: Readonly<Record<string, number>>;
  /** The highest state version of each. */
  readonly versions?: Versions;
  /** For each that no node serves at that version, how long nodes have run without it. */
  readonly missedMs?: Readonly<Record<string, number>>;
}

/** Commands wait this long for a type, or a version of one, whose last node has gone. After that they are refused. */
const MEMORY_MS = 24 * 3_600_000;

/** The types that are known, each with its highest version. */
export function knownVersions({ types, versions = {} }: Remembered): Versions {
  return Object.fromEntries(Object.keys(types).map((type) => [type, own(versions, type) ?? 1]));
}

/** What is remembered once some time has passed with nodes that serve these types. */
export function remembered(before: Remembered, nodes: readonly Versions[], now: number, elapsedMs: number): Remembered {
  const known = knownVersions(before);
  const types = new Map<string, number>();
  const versions = new Map<string, number>();
  const missedMs = new Map<string, number>();
  for (const type of new Set([known, ...nodes].flatMap(Object.keys))) {
    const served = Math.max(0, ...nodes.map((node) => own(node, type) ?? 0));
    const highest = own(known, type) ?? 0;
    const missed = (own(before.missedMs ?? {}, type) ?? 0) + Math.round(elapsedMs);
    const awaited = served < highest && missed < MEMORY_MS;
    if (served === 0 && !awaited) continue;
    types.set(type, Math.max(own(before.types, type) ?? 0, served > 0 ? now : 0));
    versions.set(type, awaited ? highest : served);
    if (awaited) missedMs.set(type, missed);
  }
  return {
    types: Object.fromEntries(types),
    versions: Object.fromEntries(versions),
    missedMs: Object.fromEntries(missedMs),
  };
}

/** A type may be called `constructor`. */
function own(numbers: Readonly<Record<string, number>>, type: string): number | undefined {
  return Object.hasOwn(numbers, type) ? numbers[type] : undefined;
}
