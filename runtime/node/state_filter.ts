import type { ActorType } from "../actor/actor_type.ts";
import { CommandError, messageOf } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import type { ListFilter } from "../wire/queries.ts";

/** A path into a state, and the values of which it must equal one. */
interface Condition {
  readonly path: readonly string[];
  readonly values: readonly unknown[];
  /** A state whose text has none of these cannot match. Empty if the text cannot tell. */
  readonly needles: readonly string[];
  /** A state whose text starts with one of these matches. */
  readonly openings: readonly string[];
}

/** Says which stored states match a filter. It judges by their text where that can tell, since there may be millions. */
export class StateFilter {
  readonly #type: ActorType;
  readonly #prefix: string;
  readonly #conditions: readonly Condition[];

  constructor(type: ActorType, { where = {}, whereTyped = {}, prefix = "" }: ListFilter) {
    this.#type = type;
    this.#prefix = prefix;
    this.#conditions = [
      ...Object.entries(where).map(([path, value]) => this.#condition(path, [value])),
      ...Object.entries(whereTyped).map(([path, text]) => this.#condition(path, readingsOf(text))),
    ];
  }

  get takesAll(): boolean {
    return this.#prefix === "" && this.#conditions.length === 0;
  }

  /** An actor with no stored text has the initial state. */
  matches(key: string, text: string | undefined): boolean {
    if (!key.startsWith(this.#prefix)) return false;
    const { versionPrefix } = this.#type;
    const isCurrent = text !== undefined && (versionPrefix === "" ? text[0] !== "v" : text.startsWith(versionPrefix));
    let state: unknown;
    for (const { path, values, needles, openings } of this.#conditions) {
      if (isCurrent) {
        if (startsWithAny(text, openings)) continue;
        if (needles.length > 0 && !includesAny(text, needles)) return false;
      }
      state ??= this.stateOf(key, text);
      const found = valueAt(state, path);
      if (!values.some((value) => isSame(value, found))) return false;
    }
    return true;
  }

  /** A list that left out what it cannot read would pass for a whole one, so this throws. */
  stateOf(key: string, text: string | undefined): unknown {
    try {
      return this.#type.decodeState(text) ?? null;
    } catch (error) {
      throw new CommandError("failed", `the state of ${quote(key)} cannot be read: ${messageOf(error)}`);
    }
  }

  #condition(dotted: string, values: readonly unknown[]): Condition {
    const path = dotted.split(".");
    if (path.includes("")) {
      throw new CommandError("bad_input", `a path is names with dots, as in decision.action, but is ${quote(dotted)}`);
    }
    // The fields of an object may be stored in any order.
    const isPlain = values.every((value) => typeof value !== "object" || value === null);
    const needles = isPlain ? values.map((value) => JSON.stringify(value)) : [];
    const first = `${this.#type.versionPrefix}{${JSON.stringify(dotted)}:`;
    const openings = path.length > 1 ? [] : needles.flatMap((json) => [`${first}${json},`, `${first}${json}}`]);
    return { path, values, needles, openings };
  }
}

/** Typed text as itself and as the JSON that it spells, unless that is a number that has lost digits. */
function readingsOf(text: string): unknown[] {
  try {
    const value: unknown = JSON.parse(text);
    return Number.isInteger(value) && !Number.isSafeInteger(value) ? [text] : [text, value];
  } catch {
    return [text];
  }
}

function startsWithAny(text: string, starts: readonly string[]): boolean {
  for (const start of starts) if (text.startsWith(start)) return true;
  return false;
}

function includesAny(text: string, parts: readonly string[]): boolean {
  for (const part of parts) if (text.includes(part)) return true;
  return false;
}

function valueAt(state: unknown, path: readonly string[]): unknown {
  let value = state;
  for (const name of path) {
    if (!isContainer(value) || !Object.prototype.propertyIsEnumerable.call(value, name)) return undefined;
    value = value[name];
  }
  return value;
}

function isSame(one: unknown, other: unknown): boolean {
  if (!isContainer(one) || !isContainer(other)) return one === other;
  const names = Object.keys(one);
  return Array.isArray(one) === Array.isArray(other) && names.length === Object.keys(other).length &&
    names.every((name) => Object.hasOwn(other, name) && isSame(one[name], other[name]));
}

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}
