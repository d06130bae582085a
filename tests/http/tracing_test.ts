import assert from "node:assert/strict";
import { test } from "node:test";
import { context, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { launch } from "../../adapters/start.ts";
import { type Context, defineActor, TerminalError } from "../../mod.ts";
import { until } from "../support/until.ts";

const SECRET = "hunter2";
const PARENT = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
const mark = (name: string) => trace.getTracer("shop").startSpan(name).end();

const shop = defineActor({
  type: "shop",
  state: () => ({}),
  retry: { delay: 1 },
  commands: {
    async buy(ctx, url: string): Promise<unknown> {
      await ctx.run("charge", ({ attempt }) => {
        if (attempt === 1) throw new Error(SECRET);
        mark("in the step");
        return SECRET;
      });
      if (ctx.attempt === 1) throw new Error(SECRET);
      mark("in the handler");
      await ctx.request("north.1", SECRET);
      await ctx.fetch(`${url}/${SECRET}?key=${SECRET}`, { headers: { Authorization: SECRET } });
      await (ctx as Context).call("shop", "other", "refuse", SECRET).catch(() => {});
      ctx.send("shop", "other", "note");
      return ctx.traceparent;
    },
    refuse(_ctx, text: string) {
      throw new TerminalError(text);
    },
    note: (ctx) => ctx.traceparent,
    wait: (ctx) => ctx.waitFor("go"),
  },
});

test("with an SDK, a command and its steps are spans of the sender's trace, and hold no secret", async () => {
  const exporter = new InMemorySpanExporter();
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  using _ = { [Symbol.dispose]: () => [trace, context].forEach((api) => api.disable()) };
  await using running = await launch({ actors: [shop], partitions: 1, http: "127.0.0.1:0", log() {} });
  const { client, broker } = running;
  let heard: string | undefined;
  broker.subscribe("north.1", ({ reply, headers }) => {
    heard = headers?.traceparent;
    broker.publish(reply!, SECRET);
  });
  assert.equal(await client.call(shop, "a", "buy", running.httpUrl!, { traceparent: PARENT }), PARENT);

  const named = (name: string) => exporter.getFinishedSpans().filter((span) => span.name === name);
  await until("the last span", () => named("shop note").length === 1);
  const spans = exporter.getFinishedSpans();
  const parentOf = ({ parentSpanContext }: typeof spans[0]) =>
    spans.find((span) => span.spanContext().spanId === parentSpanContext?.spanId)?.name ?? parentSpanContext?.spanId;
  assert.deepEqual(spans.map((span) => `${parentOf(span)} > ${span.name}`).sort(), [
    "00f067aa0ba902b7 > shop buy",
    "call shop refuse > shop refuse",
    "run charge > in the step",
    "shop buy > call shop refuse",
    "shop buy > fetch GET",
    "shop buy > in the handler",
    "shop buy > request",
    "shop buy > run charge",
    "shop buy > shop note",
  ]);
  assert.ok(spans.every((span) => PARENT.includes(span.spanContext().traceId)));
  assert.equal(heard?.split("-")[2], named("request")[0]!.spanContext().spanId);
  assert.partialDeepStrictEqual(named("shop buy")[0]!.attributes, {
    "linefinder.key": "a",
    "linefinder.status": "done",
  });
  for (const name of ["shop buy", "run charge"]) assert.deepEqual(named(name)[0]!.events.map((e) => e.name), ["retry"]);
  assert.deepEqual(named("shop refuse")[0]!.status, { code: SpanStatusCode.ERROR, message: "rejected" });
  const told = spans.map(({ name, attributes, events, status }) => ({ name, attributes, events, status }));
  assert.doesNotMatch(JSON.stringify(told), new RegExp(SECRET));

  await trace.getTracer("shop").startActiveSpan("page", async (page) => {
    assert.equal((await client.call(shop, "a", "note"))?.split("-")[2], page.spanContext().spanId);
  });
  await client.send(shop, "a", "wait");
  await until("the wait", async () => await client.count(shop, { waitingFor: "go" }) === 1);
  await running.close();
  assert.equal(named("shop wait")[0]!.attributes["linefinder.status"], "moved");
  assert.equal(named("waitFor go").length, 1);
});

test("with no SDK, a node has no tracer at all", async () => {
  await using running = await launch({ actors: [shop], partitions: 1, log() {} });
  assert.equal(running.node.world.tracer, undefined);
  assert.equal(await running.client.call(shop, "a", "note"), undefined);
});
