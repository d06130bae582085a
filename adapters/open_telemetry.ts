import * as otel from "@opentelemetry/api";
import type { Span, Tracer } from "../runtime/base/tracer.ts";
import { VERSION } from "../runtime/base/version.ts";

const NAME = "linefinder";
const KINDS = { consumer: otel.SpanKind.CONSUMER, client: otel.SpanKind.CLIENT, internal: otel.SpanKind.INTERNAL };

/** A tracer on the OpenTelemetry SDK that this process has registered, or `undefined` if it has none. */
export function registeredTracer(): Tracer | undefined {
  const provider = otel.trace.getTracerProvider();
  // With no SDK, the API gives a stand-in that has nothing to pass spans on to.
  if (provider instanceof otel.ProxyTracerProvider && provider.getDelegateTracer(NAME) === undefined) return undefined;
  const tracer = provider.getTracer(NAME, VERSION);
  return {
    // Never the active context: a node's loops inherit that from whatever happened to start them.
    start: (name, kind, parent, attributes) =>
      wrap(tracer.startSpan(name, { kind: KINDS[kind], attributes }, contextOf(parent))),
    current: () => traceparentOf(otel.trace.getSpanContext(otel.context.active())),
  };
}

function wrap(span: otel.Span): Span {
  const context = otel.trace.setSpan(otel.ROOT_CONTEXT, span);
  return {
    traceparent: traceparentOf(span.spanContext()),
    within: (work) => otel.context.with(context, work),
    event(name, attributes) {
      span.addEvent(name, attributes);
    },
    end(attributes, errorCode) {
      span.setAttributes(attributes);
      if (errorCode !== undefined) {
        span.setAttribute("error.type", errorCode).setStatus({ code: otel.SpanStatusCode.ERROR, message: errorCode });
      }
      span.end();
    },
  };
}

/** The wire has checked its form. It is W3C's whatever propagator the application has chosen. */
function contextOf(traceparent: string | undefined): otel.Context {
  if (traceparent === undefined) return otel.ROOT_CONTEXT;
  const [, traceId = "", spanId = "", flags = ""] = traceparent.split("-");
  return otel.trace.setSpanContext(otel.ROOT_CONTEXT, {
    traceId,
    spanId,
    traceFlags: parseInt(flags, 16),
    isRemote: true,
  });
}

function traceparentOf(context: otel.SpanContext | undefined): string | undefined {
  if (context === undefined || !otel.isSpanContextValid(context)) return undefined;
  return `00-${context.traceId}-${context.spanId}-${context.traceFlags.toString(16).padStart(2, "0")}`;
}
