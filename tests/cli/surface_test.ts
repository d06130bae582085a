// These names are promised for good. Add to the lists; never take from them.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { buildProgram } from "../../adapters/cli/program.ts";
import { configShape } from "../../adapters/config/config.ts";

const FLAGS = {
  "demo": "subscribers latency watch http json",
  "init": "",
  "serve": "actors data listen http ingress workers watch NATS",
  "simulate": "subject latency fail-rate drop-rate duplicate-rate seed capacity two-phase json NATS",
  "gateway osmo-hlr": "ctrl subject NATS",
  "load":
    "NATS json actor key command command-column as-of issued-at-column time-zone dry-run run errors max-errors mark outcomes priority outstanding stall-after query table range-column row-key order-by chunk-rows parallel source-kind format encoding delimiter sheet record",
  "job list": "NATS json limit",
  "job status": "NATS json",
  "job start": "NATS json",
  "job pause": "NATS json",
  "job resume": "NATS json",
  "job cancel": "NATS json",
  "export":
    "run out format rows-per-file json NATS query table range-column row-key order-by chunk-rows parallel source-kind",
  "send": "id priority issued-at after at json NATS",
  "call": "id priority issued-at timeout json NATS",
  "get": "stored json NATS",
  "signal": "id json NATS",
  "list": "where prefix waiting-for count out json NATS",
  "watch": "json NATS",
  "result": "timeout json NATS",
  "history": "limit json NATS",
  "cancel": "id all json NATS",
  "edit": "if-version timeout json NATS",
  "actions": "limit json NATS",
  "status": "watch json NATS",
  "inspect": "limit json NATS",
  "pause": "switch json NATS",
  "resume": "all switch json NATS",
  "set": "pool switch json NATS",
  "unset": "pool switch json NATS",
  "backup": "data json NATS",
  "restore": "replace data json NATS",
  "verify": "json NATS",
  "repair": "accept-loss json NATS",
  "dead list": "type key command code limit json NATS",
  "dead retry": "type key command code all json NATS",
  "dead drop": "type key command code all json NATS",
};

const KEYS = {
  "":
    "nats namespace data listen sync partitions replicas inboxBytes actors http httpToken httpViewerToken httpPublisherToken httpDeviceToken ingress logLevel timeout drain retry pools switches limits standby jobs",
  "nats": "url user password token credentials nkey domain tls syncInterval",
  "nats.tls": "ca cert key",
  "retry": "attempts delay maxDelay",
  "pools.any": "core max keepAlive capacity block",
  "switches.any": "inFlight rate timeout breakAfter probeEvery adaptive",
  "limits": "stateBytes readAhead readAheadBytes waitingBytes outboxBytes idMs ids idBytes leaseMs journalSlackBytes",
  "jobs.any":
    "sources cron timeZone actor key command commandColumn query table rangeColumn rowKey orderBy issuedAtColumn chunkRows parallel format encoding delimiter sheet record sourceKind priority outstanding stallAfter maxErrors errors mark outcomes out run rowsPerFile",
};

function flagsOf(command, path = []) {
  if (command.commands.length > 0) return command.commands.flatMap((each) => flagsOf(each, [...path, each.name()]));
  const flags = command.options.map(({ long }) => long.slice(2)).join(" ");
  return [[path.join(" "), flags.replace("nats namespace config", "NATS")]];
}

/** The keys that a table takes, as the error for an unknown one lists them. */
function keysAt(path) {
  const file = path.split(".").filter(Boolean).reduceRight((inner, key) => ({ [key]: inner }), { unknown: 1 });
  try {
    configShape(file, { path: "", locate: String });
  } catch ({ message }) {
    return / takes ([\w, ]+)/.exec(message)[1].replaceAll(",", "");
  }
}

test("the commands and their flags are these", () => {
  assert.deepEqual(Object.fromEntries(flagsOf(buildProgram())), FLAGS);
});

test("the config keys are these, and the docs name each", () => {
  const page = readFileSync(new URL("../../docs/configuration.md", import.meta.url), "utf8");
  for (const [path, keys] of Object.entries(KEYS)) {
    assert.equal(keysAt(path), keys);
    // A job's keys are the flags of load, and the docs say so.
    if (path !== "jobs.any") { for (const key of keys.split(" ")) assert.match(page, new RegExp(`[\`.]${key}[\`.]`)); }
  }
});
