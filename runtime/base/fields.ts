import { CommandError } from "./errors.ts";
import { quote } from "./text.ts";

/** The input of an operation or a query: a JSON object from a page, a shell or NATS, read one checked field at a time. */
export class Fields {
  readonly #given: Readonly<Record<string, unknown>>;

  /** Refuses a field that is not `known`, because a misspelt filter would otherwise widen what an operation does. */
  constructor(input: unknown = {}, known: readonly string[]) {
    if (!isRecord(input)) throw badInput("the input must be a JSON object, or be left out");
    const stray = Object.keys(input).find((name) => !known.includes(name));
    if (stray !== undefined) {
      throw badInput(`there is no field ${quote(stray)}; this operation takes ${known.join(", ") || "none"}`);
    }
    this.#given = input;
  }

  text(name: string): string | undefined {
    return this.#read(name, "text", (value) => typeof value === "string");
  }

  requiredText(name: string): string {
    const text = this.text(name);
    if (text === undefined) throw badInput(`${name} is missing`);
    return text;
  }

  texts(name: string): string[] | undefined {
    return this.#read(
      name,
      "a list of names",
      (list) => Array.isArray(list) && list.every((x) => typeof x === "string"),
    );
  }

  count(name: string, least: number, most: number = Number.MAX_SAFE_INTEGER): number | undefined {
    const fits = (value: unknown): boolean => Number.isInteger(value) && +value! >= least && +value! <= most;
    return this.#read(name, `a whole number from ${least} to ${most}`, fits);
  }

  flag(name: string): boolean {
    return this.#read(name, "true or false", (value) => typeof value === "boolean") ?? false;
  }

  record(name: string): Readonly<Record<string, unknown>> | undefined {
    return this.#read(name, "a JSON object", isRecord);
  }

  /** A JSON object whose values are all text. */
  textRecord(name: string): Readonly<Record<string, string>> | undefined {
    const fits = (value: unknown): boolean =>
      isRecord(value) && Object.values(value).every((x) => typeof x === "string");
    return this.#read(name, "a JSON object whose values are text", fits);
  }

  counts(name: string): number[] | undefined {
    return this.#read(name, "a list of whole numbers", (list) => Array.isArray(list) && list.every(Number.isInteger));
  }

  /** Any JSON value. */
  value(name: string): unknown {
    return this.#given[name];
  }

  #read<T>(name: string, wanted: string, fits: (value: unknown) => boolean): T | undefined {
    const value = this.#given[name];
    if (value === undefined || fits(value)) return value as T | undefined;
    throw badInput(`${name} must be ${wanted}, but is ${quote(JSON.stringify(value))}`);
  }
}

/** The error for input that an operation cannot take. */
export function badInput(message: string): CommandError {
  return new CommandError("bad_input", message);
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
