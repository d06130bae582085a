import { DEFAULT_LIMITS } from "../../runtime/base/limits.ts";
import type { Log } from "../../runtime/base/log.ts";
import { LIMIT_RULES, type LimitRule } from "../../runtime/operations/limit_rules.ts";
import { PRIORITY_NAMES } from "../../runtime/scheduling/priority.ts";
import type { NatsOptions } from "../nats/nats_options.ts";
import type { StartOptions } from "../start.ts";
import { count, duration, file, flag, listOf, named, oneOf, positive, type Shape, table, text } from "./shapes.ts";

/** What a config file holds: the options of `start` that can be written down, and those of `serve` itself. */
export interface Config extends Omit<StartOptions, "actors" | "interceptors" | "log" | "nats"> {
  readonly nats?: Partial<NatsOptions> | undefined;
  /** Files that export actor types. */
  readonly actors?: readonly string[] | undefined;
  readonly logLevel?: Parameters<Log>[0] | undefined;
}

export const logLevel: Shape = oneOf("debug", "info", "warn", "error");

const pem: Shape = (value, place) => String(value).includes("-----BEGIN") ? text(value, place) : file(value, place);
const natsTable = table({
  url: text,
  user: text,
  password: text,
  token: text,
  credentials: file,
  nkey: file,
  domain: text,
  tls: table({ ca: pem, cert: pem, key: pem }),
  syncInterval: duration,
});

/** A URL stays as it is, and a path or pattern counts from the config file's folder. */
const source: Shape = (value, place) => {
  const spec = text(value, place) as string;
  if (/^sqlite:/i.test(spec)) return `sqlite:${place.locate(spec.replace(/^sqlite:(\/\/)?/i, ""))}`;
  return spec === "-" || /^[a-z][\w+.:-]+:\/\//i.test(spec) ? spec : place.locate(spec);
};

const jobFields = {
  sources: listOf(source),
  cron: text,
  timeZone: text,
  actor: text,
  key: text,
  command: text,
  commandColumn: text,
  query: text,
  table: text,
  rangeColumn: text,
  rowKey: text,
  orderBy: text,
  issuedAtColumn: text,
  chunkRows: count(),
  parallel: count(),
  format: text,
  encoding: text,
  delimiter: text,
  sheet: text,
  record: text,
  sourceKind: listOf(file),
  priority: oneOf(...PRIORITY_NAMES),
  outstanding: count(),
  stallAfter: duration,
  maxErrors: count(0),
  errors: file,
  mark: text,
  outcomes: oneOf("all", "problems"),
  out: file,
  run: text,
  rowsPerFile: count(),
};
const jobWithSources = table(jobFields, ["sources"]);
/** A job that exports a run's outcomes has no sources. */
const job: Shape = (value, place) =>
  (Object(value).run === undefined ? jobWithSources : table(jobFields))(value, place);

function limitsTable(rules: Readonly<Record<string, LimitRule>>): Shape {
  const shapes: Record<LimitRule, Shape> = { 0: count(0), 1: count(1), rate: positive, duration, flag };
  return table(Object.fromEntries(Object.entries(rules).map(([name, rule]) => [name, shapes[rule]])));
}

/** Checks a parsed file, and gives a {@link Config}. */
export const configShape: Shape = table({
  nats: (value, place) => typeof value === "string" ? { url: text(value, place) } : natsTable(value, place),
  namespace: text,
  data: file,
  listen: text,
  sync: flag,
  partitions: count(),
  replicas: count(),
  inboxBytes: count(),
  actors: listOf(file),
  http: text,
  httpToken: text,
  httpViewerToken: text,
  httpPublisherToken: text,
  httpDeviceToken: text,
  ingress: flag,
  logLevel,
  timeout: duration,
  drain: duration,
  retry: table({ attempts: count(), delay: duration, maxDelay: duration }),
  pools: named(limitsTable(LIMIT_RULES.pool)),
  switches: named(limitsTable(LIMIT_RULES.switch)),
  limits: table(Object.fromEntries(Object.keys(DEFAULT_LIMITS).map((name) => [name, count()]))),
  standby: flag,
  jobs: named(job),
});
