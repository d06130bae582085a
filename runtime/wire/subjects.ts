import { CommandError, UsageError } from "../base/errors.ts";
import { quote } from "../base/text.ts";
import { keyOf, toToken } from "./keys.ts";

/** The actor and command that a subject names. */
export interface Address {
  readonly type: string;
  readonly key: string;
  readonly command: string;
}

// deno-lint-ignore no-control-regex -- these would end the subject, or the protocol line that carries it
const LITERAL = /^[^$.*>\x00-\x20\x7f][^.*>\x00-\x20\x7f]*(\.[^.*>\x00-\x20\x7f]+)*$/;

/** Every subject of one namespace. */
export class Subjects {
  readonly namespace: string;
  readonly #prefix: string;

  constructor(namespace = "lf") {
    if (!/^[A-Za-z][\w-]{0,31}$/.test(namespace)) {
      throw new UsageError(`a namespace is a letter and up to 31 letters, digits, _ or -, but is ${quote(namespace)}`);
    }
    this.namespace = namespace;
    this.#prefix = `${namespace}.`;
  }

  /** A subject in the namespace, from tokens that are already safe. */
  of(...tokens: (string | number)[]): string {
    return this.#prefix + tokens.join(".");
  }

  /** Where clients put batches. Only nodes and operators may use the `trusted` subject. */
  batch(partition: number, trusted: boolean): string {
    return this.of("in", partition, trusted ? "node.v1" : "v1");
  }

  /** Where a producer hears the results of its calls, asks for its tallies, or finds its stored reports. */
  producer(use: "reply" | "tally" | "report", name: string): string {
    return this.of(use, toToken(name));
  }

  /** Whether a node may publish here at someone else's wish: it is one plain subject, and not ours or the server's. */
  isOutside(subject: string): boolean {
    return subject.length <= 1024 && subject.isWellFormed() && LITERAL.test(subject) &&
      !subject.startsWith(this.#prefix);
  }

  /** Reads `<type>.<key>.<command>`, the part after the verb. A `get` has no command. */
  address(verb: "cmd" | "call" | "get", rest: string): Address {
    const tokens = rest.split(".");
    if (tokens.length !== (verb === "get" ? 2 : 3)) {
      const form = this.of(verb, verb === "get" ? "<type>.<key>" : "<type>.<key>.<command>");
      const message = `${quote(this.of(verb, rest))} must have the form ${form}; a dot in a key is written %2E`;
      throw new CommandError("bad_subject", message);
    }
    return { type: tokens[0]!, key: keyOf(tokens[1]!), command: tokens[2] ?? "" };
  }
}

/** Says whether a subject matches a filter. */
export type Matcher = (subject: string) => boolean;

/** Whether a subject matches a filter, in which `*` is any one token and a final `>` is one or more. */
export function matches(filter: string, subject: string): boolean {
  return matcherOf(filter)(subject);
}

/** A filter made ready to try on many subjects. */
export function matcherOf(filter: string): Matcher {
  const wanted = filter.split(".");
  const isWildcard = (token: string): boolean => token === "*" || token === ">";
  const firstWildcard = wanted.findIndex(isWildcard);
  if (firstWildcard < 0) return (subject) => subject === filter;
  const prefix = wanted.slice(0, firstWildcard).map((token) => `${token}.`).join("");
  const open = wanted.at(-1) === ">";
  if (open && firstWildcard === wanted.length - 1) return (subject) => subject.startsWith(prefix);
  return (subject) => {
    if (!subject.startsWith(prefix)) return false;
    const tokens = subject.split(".");
    if (open ? tokens.length < wanted.length : tokens.length !== wanted.length) return false;
    return wanted.every((token, index) => isWildcard(token) || token === tokens[index]);
  };
}
