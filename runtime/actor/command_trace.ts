import type { Span, Tracer } from "../base/tracer.ts";
import { idAt } from "../wire/command_id.ts";
import type { Step } from "./step.ts";

/** What a span says of its command. */
interface Traced {
  readonly type: string;
  readonly key: string;
  readonly name: string;
  readonly origin: number;
  readonly storedAt: number;
  readonly options: { readonly traceparent?: string | undefined };
}

/**
 * The spans of one command on one node: its own, from its first attempt here to its ending, and a child for each step.
 * Inputs, results and the text of errors may hold secrets, so a span has none of them.
 */
export class CommandTrace {
  readonly span: Span;
  readonly #tracer: Tracer;
  readonly #openSteps = new Map<string, Span>();

  constructor(tracer: Tracer, command: Traced, partition: number, now: number) {
    const { type, key, name, origin, storedAt, options } = command;
    this.#tracer = tracer;
    this.span = tracer.start(`${type} ${name}`, "consumer", options.traceparent, {
      "linefinder.type": type,
      "linefinder.key": key,
      "linefinder.command": name,
      "linefinder.id": idAt(partition, origin),
      "linefinder.waited_ms": Math.max(0, now - storedAt),
    });
  }

  /** Runs a handler within the command's span. */
  run<Ctx>(handler: (ctx: Ctx, input: unknown) => unknown, ctx: Ctx, input: unknown): unknown {
    return this.span.within(() => handler(ctx, input));
  }

  /** Opens the span of a step, unless an earlier run of the handler has. */
  startStep(name: string, step: Step): void {
    if (this.#openSteps.has(name)) return;
    const [title, target] = describe(step);
    const kind = step.kind === "request" || step.kind === "fetch" || step.kind === "call" ? "client" : "internal";
    const attributes = { "linefinder.step.kind": step.kind, "linefinder.step.target": target };
    this.#openSteps.set(name, this.#tracer.start(title, kind, this.span.traceparent, attributes));
  }

  /** The span of a step that is open. */
  step(name: string): Span | undefined {
    return this.#openSteps.get(name);
  }

  endStep(name: string, errorCode: string | undefined): void {
    this.#openSteps.get(name)?.end({}, errorCode);
    this.#openSteps.delete(name);
  }

  /** `moved` is for a command that the next owner of its partition will finish. */
  end(status: "done" | "failed" | "superseded" | "moved", errorCode?: string): void {
    for (const span of this.#openSteps.values()) span.end({ "linefinder.status": "abandoned" });
    this.#openSteps.clear();
    this.span.end({ "linefinder.status": status }, errorCode);
  }
}

/** A span's name must be one of a few, so subjects, hosts and keys are attributes. A URL's path may be a secret. */
function describe(step: Step): [title: string, target: string | undefined] {
  switch (step.kind) {
    case "request":
      return ["request", step.subject];
    case "fetch":
      return [`fetch ${step.label.split(" ", 1)[0]}`, step.switch];
    case "run":
      return [`run ${step.label}`, step.switch];
    case "call":
      return [`call ${step.send[0]} ${step.send[2]}`, step.send[1]];
    case "signal":
      return [`waitFor ${step.label}`, undefined];
    case "sleep":
      return ["sleep", undefined];
  }
}
