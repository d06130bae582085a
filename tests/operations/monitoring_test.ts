import assert from "node:assert/strict";
import process from "node:process";
import { test } from "node:test";
import { renderMetrics } from "../../adapters/http/metrics.ts";
import { VirtualClock } from "../../adapters/memory/virtual_clock.ts";
import { stderrLog } from "../../adapters/stderr_log.ts";
import { defineActor } from "../../runtime/actor/definition.ts";
import { TerminalError } from "../../runtime/base/errors.ts";
import { TypeMeter } from "../../runtime/base/meter.ts";
import { latencyOf, Recent } from "../../runtime/operations/recent.ts";
import { until } from "../support/until.ts";
import { keys, line, startExchange } from "./exchange.ts";

const TRACE = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";

function series({ nodes }: Awaited<ReturnType<typeof startExchange>>) {
  const lines = renderMetrics(nodes[0]!.node).split("\n").filter((text) => text.startsWith("linefinder_"));
  return new Map(lines.map((text) => [text.slice(0, text.lastIndexOf(" ")), Number(text.split(" ").at(-1))]));
}

test("metrics count commands, actors and requests, and histograms are cumulative", async () => {
  await using exchange = await startExchange();
  const { client } = exchange;
  const north = await exchange.device("north.1");
  await Promise.all(keys(3).map((key) => client.call(line, key, "note", 1)));
  await assert.rejects(client.call(line, "k0", "refuse", "no"));
  const answered = client.call(line, "k1", "dial", "north.1");
  await until("the request", () => north.held.length === 1);
  assert.partialDeepStrictEqual(Object.fromEntries(series(exchange)), {
    'linefinder_actors{type="line",phase="dormant"}': 2,
    'linefinder_actors{type="line",phase="awake"}': 1,
    'linefinder_pool_actors{pool="default",phase="parked"}': 1,
    'linefinder_switch_in_flight{subject="north.1"}': 1,
  });
  north.answer();
  await answered;
  await exchange.ask("pause", { type: "line", key: "k2" });
  assert.partialDeepStrictEqual(Object.fromEntries(series(exchange)), {
    'linefinder_commands_total{type="line",status="done"}': 4,
    'linefinder_commands_total{type="line",status="failed"}': 1,
    'linefinder_command_wait_seconds_bucket{type="line",le="300"}': 5,
    'linefinder_handler_seconds_bucket{type="line",le="+Inf"}': 5,
    'linefinder_switch_answer_seconds_count{subject="north.1"}': 1,
    'linefinder_oldest_command_seconds{type="line"}': 0,
    linefinder_pauses: 1,
  });
});

test("there are as many series after 100,000 keys as after 10", async () => {
  await using exchange = await startExchange();
  await Promise.all(keys(10).map((key) => exchange.client.call(line, key, "note", 1)));
  const few = series(exchange);
  await Promise.all(keys(100_000).map((key) => exchange.client.call(line, key, "note", 1)));
  const many = series(exchange);
  assert.equal(many.get('linefinder_actors{type="line",phase="dormant"}'), 100_000);
  assert.deepEqual([...many.keys()], [...few.keys()]);
});

test("more awake actors than are sampled are still counted right when they are alike", async () => {
  await using exchange = await startExchange();
  await Promise.all(keys(6_000).map((key) => exchange.client.call(line, key, "note", 1)));
  await exchange.ask("pause", { type: "line" });
  await Promise.all(keys(5_000).map((key) => exchange.client.send(line, key, "note", 2)));
  const { actors } = await exchange.status(({ actors }) => actors.paused === 5_000);
  assert.equal(actors.dormant, 1_000);
  assert.equal(series(exchange).get('linefinder_actors{type="line",phase="paused"}'), 5_000);
});

test("subjects that hold keys stop adding series, and their requests are still counted", async () => {
  await using exchange = await startExchange();
  await exchange.device("to.*");
  const dial = async (count: number, total: number) => {
    await Promise.all(
      keys(count).map((key) => exchange.client.send(line, `${count}${key}`, "dial", `to.${count}${key}`)),
    );
    await exchange.status(({ switches }) => switches.reduce((sum, each) => sum + each.inFlight, 0) === total);
    return series(exchange);
  };
  const [few, many] = [await dial(300, 300), await dial(3_000, 3_300)];
  assert.deepEqual([...many.keys()], [...few.keys()]);
  assert.equal(many.get('linefinder_switch_in_flight{subject="(all others)"}'), 3_050);
});

test("rates and latencies are those of the last few seconds", async () => {
  const clock = new VirtualClock();
  const meter = new TypeMeter();
  const recent = new Recent(
    { world: { clock }, types: { all: new Map([["line", { meter }]]) }, switches: { all: new Map() } } as never,
  );
  const stop = new AbortController();
  const following = recent.follow(stop.signal);
  async function work(perSecond: number, ms: number) {
    for (let tenth = 0; tenth < 105; tenth++) {
      for (let count = 0; count < perSecond / 10; count++) meter.done++, meter.handlerMs.observe(ms);
      await clock.advance(100);
    }
    const { perSecond: { done }, handler } = recent.commands(meter);
    return [done, latencyOf([handler])];
  }
  assert.deepEqual(await work(100, 70), [100, { p50: 75, p99: 99.5 }]);
  assert.deepEqual(await work(10, 1e6), [10, { p50: 300_000, p99: 300_000 }]);
  assert.deepEqual(await work(0, 0), [0, null]);
  stop.abort();
  await following;
});

test("a traceparent is carried to requests, sends, log lines and the dead letter", async () => {
  const relay = defineActor({
    type: "relay",
    state: () => ({}),
    commands: {
      async pass(ctx) {
        ctx.log("passing");
        await ctx.request("north.1", {});
        ctx.send("relay", "next", "end");
      },
      end(ctx) {
        ctx.log("ending");
        throw new TerminalError("the end");
      },
    },
  });
  await using exchange = await startExchange(1, { actors: [relay] });
  const north = await exchange.device("north.1");
  exchange.world.broker.publish("lf.cmd.relay.first.pass", "", { traceparent: TRACE });
  await until("the request", () => north.held.length === 1);
  assert.equal(north.held[0]!.headers!.traceparent, TRACE);
  north.answer();
  const letter = await until("the letter", async () => (await exchange.ask("dead.list")).letters[0]);
  assert.equal(letter.traceparent, TRACE);
  assert.deepEqual(
    exchange.logs.filter(({ traceparent }) => traceparent === TRACE).map(({ key, message }) => [key, message]),
    [["first", "passing"], ["next", "ending"], ["next", "a command failed and is now a dead letter"]],
  );
});

test("a log line is one line, readable or JSON, whatever its fields hold", () => {
  const written: string[] = [];
  const { write } = process.stderr;
  process.stderr.write = (text) => written.push(String(text)) > 0;
  const fields = { key: "a\n\x1b[2J\u202e\u009b", level: "debug", absent: undefined, count: 2 };
  try {
    for (const json of [false, true]) {
      stderrLog("info", json)("debug", "too fine");
      stderrLog("info", json)("warn", "two\nlines", fields);
    }
  } finally {
    process.stderr.write = write;
  }
  assert.equal(written.length, 2);
  for (const text of written) assert.match(text, /^[ -~]+\n$/);
  assert.match(written[0]!, /^\d\d:\d\d:\d\d\.\d{3} warn {2}two.+lines key="a.+" level=debug count=2\n$/);
  assert.partialDeepStrictEqual(JSON.parse(written[1]!), { level: "warn", message: "two\nlines", key: fields.key });
});
