import { toMilliseconds } from "../base/duration.ts";
import { CommandError, messageOf } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { loadLeases } from "../node/leases.ts";
import { DEFAULT_POOL, type Overrides } from "../node/settings.ts";
import { resize } from "../scheduling/executors.ts";
import { checkAddress } from "../wire/keys.ts";
import { matches } from "../wire/subjects.ts";
import type { World } from "../wire/world.ts";
import { badInput, Fields } from "../base/fields.ts";
import { LIMIT_RULES, type LimitRule } from "./limit_rules.ts";
import type { NodeReport } from "./node_report.ts";
import { changeOverrides } from "./overrides.ts";
import { askAll } from "./survey.ts";

/** What came of a pause, a resume or a new limit. It is stored, whether or not any node is up. */
export interface Change {
  readonly overrides: Overrides;
  /** How many nodes have confirmed that they apply it. */
  readonly applied: number;
  /** The nodes that have not. They apply it as soon as they are back. */
  readonly silent: readonly string[];
  /** Why the change may not do what was meant. */
  readonly warning?: string | undefined;
}

/** Pauses or resumes `{ type }`, `{ type, key }` or `{ switch }`. Resuming `{ all: true }` ends every pause. */
export async function setPaused(world: World, input: unknown, pause: boolean): Promise<Change> {
  const fields = new Fields(input, pause ? ["type", "key", "switch"] : ["type", "key", "switch", "all"]);
  const [type, key, subject] = [fields.text("type"), fields.text("key"), fields.text("switch")];
  if ([type, subject, fields.flag("all") || undefined].filter(isGiven).length !== 1 || (isGiven(key) && !type)) {
    throw badInput(`name a type, a type and a key, or a switch${pause ? "" : "; or say all"}`);
  }
  if (subject !== undefined) return await pauseSwitch(world, checkFilter(subject), pause);
  if (type !== undefined) return await pauseActors(world, type, key, pause);
  return (await commit(world, (before) => ({ ...before, paused: { types: [], keys: [], switches: [] } }))).change;
}

/** Sets `limits` of a `pool` or a `switch`, and keeps the other limits that were set before. */
export async function setLimits(world: World, input: unknown): Promise<Change> {
  const fields = new Fields(input, ["pool", "switch", "limits"]);
  const { kind, name, table } = ownerOfLimits(fields);
  const given = Object.entries(fields.record("limits") ?? {});
  if (given.length === 0) throw badInput(`give at least one limit of ${Object.keys(LIMIT_RULES[kind]).join(", ")}`);
  const limits = Object.fromEntries(given.map(([limit, value]) => [limit, checkLimit(kind, limit, value)]));
  if (kind === "pool") await checkPoolExists(world, name);
  const { change, reports } = await commit(world, (before) => {
    const merged = { ...before[table][name], ...limits };
    if (kind === "pool") refuseRange(() => resize(DEFAULT_POOL, merged));
    return { ...before, [table]: { ...before[table], [name]: merged } };
  });
  return { ...change, warning: kind === "switch" ? warnIfUnused(name, reports) : undefined };
}

/** Takes back the named `limits` of a `pool` or a `switch`, or all of them, so that the nodes' own apply again. */
export async function unsetLimits(world: World, input: unknown): Promise<Change> {
  const fields = new Fields(input, ["pool", "switch", "limits"]);
  const { kind, name, table } = ownerOfLimits(fields);
  const names = fields.texts("limits") ?? Object.keys(LIMIT_RULES[kind]);
  for (const limit of names) ruleOf(kind, limit);
  let found = false;
  const { change } = await commit(world, (before) => {
    const { [name]: own = {}, ...others } = before[table];
    const kept = Object.entries(own).filter(([limit]) => !names.includes(limit));
    found = kept.length < Object.keys(own).length;
    return { ...before, [table]: kept.length === 0 ? others : { ...others, [name]: Object.fromEntries(kept) } };
  });
  return { ...change, warning: found ? undefined : `no such limit was set for exactly ${quote(name)}` };
}

async function pauseActors(world: World, type: string, key: string | undefined, pause: boolean): Promise<Change> {
  checkAddress(type, key ?? "any");
  const known = pause ? Object.keys((await loadLeases(world)).table.types) : [];
  if (known.length > 0 && !known.includes(type)) {
    throw new CommandError("unknown_type", `there is no actor type ${quote(type)}; there are ${known.join(", ")}`);
  }
  let was = false;
  const { change } = await commit(world, (before) => {
    const types = before.paused.types.filter((each) => key !== undefined || each !== type);
    const keys = before.paused.keys.filter((each) => each[0] !== type || each[1] !== key);
    was = types.length + keys.length < before.paused.types.length + before.paused.keys.length;
    if (pause && key === undefined) types.push(type);
    else if (pause) keys.push([type, key!]);
    return { ...before, paused: { ...before.paused, types, keys } };
  });
  if (pause) return change;
  if (change.overrides.paused.types.includes(type)) return { ...change, warning: `all of ${type} is still paused` };
  return { ...change, warning: was ? undefined : "it was not paused" };
}

async function pauseSwitch(world: World, subject: string, pause: boolean): Promise<Change> {
  let was = false;
  const { change, reports } = await commit(world, (before) => {
    was = before.paused.switches.includes(subject);
    const switches = [...before.paused.switches.filter((each) => each !== subject), ...pause ? [subject] : []];
    return { ...before, paused: { ...before.paused, switches } };
  });
  if (pause) return { ...change, warning: warnIfUnused(subject, reports) };
  const left = change.overrides.paused.switches.filter((each) => matches(each, subject) || matches(subject, each));
  if (left.length > 0) return { ...change, warning: `${left.join(", ")} is still paused` };
  return { ...change, warning: was ? undefined : "it was not paused" };
}

/** Stores a change, and then has every node read it. */
async function commit(
  world: World,
  edit: (before: Overrides) => Overrides,
): Promise<{ change: Change; reports: readonly NodeReport[] }> {
  const overrides = await changeOverrides(world, edit);
  const { answers, silent } = await askAll<NodeReport>(world, "reload");
  return { change: { overrides, applied: answers.length, silent }, reports: answers };
}

function ownerOfLimits(fields: Fields): { kind: "pool" | "switch"; name: string; table: "pools" | "switches" } {
  const [pool, subject] = [fields.text("pool"), fields.text("switch")];
  if (isGiven(pool) === isGiven(subject)) throw badInput("name either a pool or a switch");
  if (pool !== undefined) return { kind: "pool", name: pool, table: "pools" };
  return { kind: "switch", name: checkFilter(subject!), table: "switches" };
}

function ruleOf(kind: "pool" | "switch", limit: string): LimitRule {
  const rules: Readonly<Record<string, LimitRule>> = LIMIT_RULES[kind];
  if (Object.hasOwn(rules, limit)) return rules[limit]!;
  throw badInput(`a ${kind} has no limit ${quote(limit)}; it has ${Object.keys(LIMIT_RULES[kind]).join(", ")}`);
}

/** A limit as it is stored: true or false, or a finite number, which for a duration is milliseconds. */
function checkLimit(kind: "pool" | "switch", limit: string, given: unknown): number | boolean {
  const rule = ruleOf(kind, limit);
  if (rule === "flag") {
    if (given === true || given === "true") return true;
    if (given === false || given === "false") return false;
    throw badInput(`${limit} must be true or false, but is ${quote(given)}`);
  }
  const value = rule === "duration" ? refuseRange(() => toMilliseconds(given as string, limit)) : given as number;
  const whole = typeof rule === "number";
  if (whole ? Number.isSafeInteger(value) && value >= rule : Number.isFinite(value) && value > 0) return value;
  const wanted = whole ? `a whole number of at least ${rule}` : "a number above 0";
  throw badInput(`${limit} must be ${wanted}, but is ${typeof given === "number" ? given : quote(given)}`);
}

function checkFilter(subject: string): string {
  const isToken = (token: string, index: number, all: string[]): boolean =>
    token === "*" || (token === ">" && index === all.length - 1) || /^[^*>\s\p{Cc}]+$/u.test(token);
  if (subject.length <= 1024 && subject.split(".").every(isToken)) return subject;
  throw badInput(`a switch is named by its subject, such as hlr.591 or hlr.*, but this is ${quote(subject)}`);
}

/** With no node up, nobody knows which pools there are, and any name is taken. */
async function checkPoolExists(world: World, name: string): Promise<void> {
  const { answers } = await askAll<NodeReport>(world, "report");
  const pools = new Set(answers.flatMap((report) => report.pools.map((pool) => pool.name)));
  if (pools.size === 0 || pools.has(name)) return;
  throw badInput(`there is no pool ${quote(name)}; there are ${[...pools].join(", ")}`);
}

function warnIfUnused(filter: string, reports: readonly NodeReport[]): string | undefined {
  const used = reports.some((report) => report.switches.some(({ subject }) => matches(filter, subject)));
  return used || reports.length === 0 ? undefined : `no request has gone to ${filter} yet: check its spelling`;
}

function refuseRange<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw badInput(messageOf(error));
  }
}

function isGiven(value: unknown): boolean {
  return value !== undefined;
}
