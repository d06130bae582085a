import { CommandError } from "../runtime/base/errors.ts";
import { quote } from "../runtime/base/text.ts";

/** `a!=1`, `a>=1` and `a==1` do not match. Read as tests for equality, they would find nothing, and not say why. */
const CONDITION = /^([^=]*[^=!<>])=(?!=)(.*)$/s;

/** The values that a list's states must have, by path, from texts of the form `PATH=VALUE`. `name` is for errors. */
export function parseConditions(texts: readonly string[], name: string): Record<string, string> {
  const conditions = new Map<string, string>();
  for (const text of texts) {
    const [, path, value = ""] = CONDITION.exec(text) ?? [];
    if (path === undefined) {
      const form = "write PATH=VALUE, such as status=suspended";
      throw new CommandError("bad_input", `${name} tests for equality: ${form}, not ${quote(text)}`);
    }
    if (conditions.has(path)) {
      throw new CommandError("bad_input", `${name} names ${quote(path)} twice, and all must hold: give it once`);
    }
    conditions.set(path, value);
  }
  return Object.fromEntries(conditions);
}
