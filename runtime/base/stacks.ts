import { shorten, textOf } from "./text.ts";

/** A stack shows source paths, and a cause may show anything. So they are kept beside a failure and never sent with it. */
const stacks = new WeakMap<object, string>();

const STACK_LENGTH = 3_000;
const MOST_CAUSES = 3;

/** Keeps the stack of what was thrown beside its failure, and gives the failure back. */
export function withStack<Failure extends object>(failure: Failure, stack: string | undefined): Failure {
  if (stack !== undefined) stacks.set(failure, stack);
  return failure;
}

/** The stack that was kept beside a failure. */
export function stackOf(failure: object): string | undefined {
  return stacks.get(failure);
}

/** The stack of anything that can be thrown, and those of its causes, within bounds. It never throws. */
export function describeStack(error: unknown): string | undefined {
  const parts: string[] = [];
  try {
    for (let each = error; each !== undefined && parts.length <= MOST_CAUSES;) {
      const thrown = Object(each) as Partial<Error>;
      const { name = "", message = "", cause } = thrown;
      // Deno writes a stack when it is first read, and would spell out a name or a message of any size for that.
      const stack = typeof name === "string" && typeof message === "string" ? thrown.stack : undefined;
      // Bun leaves the message out of some stacks.
      const isWhole = typeof stack === "string" && stack.includes(message);
      const text = isWhole ? stack : [textOf(each), ...typeof stack === "string" ? [stack] : []].join("\n");
      parts.push(shortenMiddle(text));
      each = cause;
    }
  } catch {
    parts.push("an error that cannot be read");
  }
  return parts.length === 0 ? undefined : parts.join("\nCaused by: ");
}

/** A long message must not push out the frames that follow it. */
function shortenMiddle(stack: string): string {
  const frames = stack.search(/\n {1,8}at /);
  if (frames < 0) return shorten(stack, STACK_LENGTH).toWellFormed();
  return (shorten(stack.slice(0, frames), STACK_LENGTH / 3) + shorten(stack.slice(frames), STACK_LENGTH * 2 / 3))
    .toWellFormed();
}
