/** Facts that go with a span. Never put a secret, a command's input or an error's text here. */
export type SpanAttributes = Readonly<Record<string, string | number | undefined>>;

/** A piece of work that is being traced. */
export interface Span {
  /** The W3C trace context that makes other work its child. */
  readonly traceparent: string | undefined;
  /** Runs `work` with this as the current span, so that the spans that it starts are children of this one. */
  within<Result>(work: () => Result): Result;
  event(name: string, attributes: SpanAttributes): void;
  /** With an error code, it has failed. */
  end(attributes: SpanAttributes, errorCode?: string): void;
}

/** Where the runtime's spans go. A node that has none makes no spans. */
export interface Tracer {
  /** The parent is a W3C trace context. With none, the span starts a trace. */
  start(
    name: string,
    kind: "consumer" | "client" | "internal",
    parent: string | undefined,
    attributes: SpanAttributes,
  ): Span;
  /** The trace context of the span within which the caller runs, if there is one. */
  current(): string | undefined;
}
