/**
 * What a database URL says about TLS. Every client spells it differently, and a driver passes over a spelling that it
 * does not know and connects in the clear. So here each is either understood or refused, before anything is sent.
 * @module
 */
import { readFileSync } from "node:fs";
import type { SslOptions } from "mysql2";
import { messageOf, UsageError } from "../../runtime/base/errors.ts";
import { shown } from "./column_names.ts";

/** No TLS; TLS with any certificate; with one from a trusted authority; with such a one that also names the host. */
type Mode = "off" | "encrypted" | "trusted" | "verified";

const ABOUT_TLS = /ssl|tls|encrypt|gssenc|cert|cipher|(?<!in)secure|trust|keystore|verify|^ca([-_]?(file|path))?$/i;

const POSTGRES_ADVICE =
  "for TLS end the URL with ?sslmode=verify-full, and add &sslrootcert=FILE for your own authority";
const POSTGRES_FILES = ["sslrootcert", "sslcert", "sslkey"];
const POSTGRES_MODES = ["disable", "false", "allow", "prefer", "require", "verify-ca", "verify-full", "true", "1"];

const MYSQL_ADVICE = "for TLS end the URL with ?ssl-mode=VERIFY_IDENTITY, and add &ssl-ca=FILE for your own authority";
const ON_OR_OFF: Record<string, Mode | "on"> = { true: "on", 1: "on", false: "off", 0: "off" };
/** By the option's name in lower case and without dashes, and then by its value. `on` leaves the checks open. */
const MYSQL_MODES: Record<string, Record<string, Mode | "on">> = {
  sslmode: { disabled: "off", required: "encrypted", verifyca: "trusted", verifyidentity: "verified" },
  ssl: ON_OR_OFF,
  usessl: ON_OR_OFF,
  requiressl: { true: "on" },
  tls: { ...ON_OR_OFF, skipverify: "encrypted" },
  sslaccept: { strict: "verified", acceptinvalidcerts: "encrypted" },
};
const MYSQL_FILES: Record<string, string> = { sslca: "ca", sslcert: "cert", sslkey: "key" };
/** What the driver reads of `ssl={…}`. */
const MYSQL_FIELDS = [
  "ca",
  "cert",
  "key",
  "passphrase",
  "ciphers",
  "minVersion",
  "maxVersion",
  "rejectUnauthorized",
  "verifyIdentity",
];

/** Throws unless the driver obeys all that a PostgreSQL URL says about TLS. */
export function checkPostgresTls(url: string): void {
  const options = tlsOptionsOf(url);
  for (const [name, value] of options) {
    const known = name === "ssl" || name === "sslmode"
      ? POSTGRES_MODES.includes(value)
      : (POSTGRES_FILES.includes(name) || name === "sslnegotiation") && value !== "";
    if (!known) throw notUnderstood(name, POSTGRES_ADVICE);
  }
  const modes = options.filter(([name]) => name === "ssl" || name === "sslmode").map(([, value]) => value);
  // The driver goes by the last `sslmode`, and by `ssl` only if there is none.
  const contradicted = new Set(modes.filter((mode) => mode !== "true")).size > 1 ||
    (modes.includes("true") && modes.some((mode) => ["disable", "false", "allow", "prefer"].includes(mode)));
  if (contradicted) throw contradiction(POSTGRES_ADVICE);
  if (options.length > 0 && options.every(([name, value]) => name === "sslnegotiation" && value === "direct")) {
    throw new UsageError(`sslnegotiation alone does not turn TLS on; ${POSTGRES_ADVICE}`);
  }
}

/** A MySQL URL without its options about TLS, and the driver's setting that they stand for. */
export function mysqlTls(url: string): { uri: string; ssl: SslOptions | string | undefined } {
  const options = tlsOptionsOf(url);
  const rest = new URL(url);
  for (const [name] of options) rest.searchParams.delete(name);
  const uri = rest.href.replace(/^mariadb:/i, "mysql:");
  if (options.length === 1 && options[0]!.join("=") === "ssl=Amazon RDS") return { uri, ssl: "Amazon RDS" };

  const modes = new Set<Mode | "on">();
  const files: Record<string, string> = {};
  let own: SslOptions | undefined;
  for (const [name, value] of options) {
    const plainName = plain(name);
    if (name === "ssl" && value.trimStart().startsWith("{")) own = driverOptions(value);
    else if (Object.hasOwn(MYSQL_FILES, plainName)) files[MYSQL_FILES[plainName]!] = readPem(name, value);
    else {
      const mode = MYSQL_MODES[plainName]?.[plain(value)];
      if (typeof mode !== "string") throw notUnderstood(name, MYSQL_ADVICE);
      modes.add(mode);
    }
  }
  const wanted = modes.delete("on") || own !== undefined || Object.keys(files).length > 0;
  if (modes.size > 1 || (modes.has("off") && wanted) || (own !== undefined && modes.size > 0)) {
    throw contradiction(MYSQL_ADVICE);
  }
  if (own !== undefined) return { uri, ssl: { ...own, ...files } };
  const [mode = wanted ? "verified" : "off"] = modes;
  if (mode === "off") return { uri, ssl: undefined };
  const rejectUnauthorized = mode !== "encrypted" || files.ca !== undefined;
  return { uri, ssl: { ...files, rejectUnauthorized, verifyIdentity: mode === "verified" } };
}

function tlsOptionsOf(url: string): [name: string, value: string][] {
  const { searchParams, hash } = new URL(url);
  // One that follows the wrong separator hides in another's value.
  const hidden = [...searchParams.values(), hash].flatMap((value) => [...value.matchAll(/[;?#]([\w-]+)=/g)]);
  const misplaced = hidden.find(([, name]) => /ssl|tls/i.test(name!));
  if (misplaced) throw new UsageError(`the URL's option ${shown(misplaced[1]!)} must follow the first ? or an &`);
  return [...searchParams].filter(([name]) => ABOUT_TLS.test(name));
}

function plain(text: string): string {
  return text.toLowerCase().replace(/[-_]/g, "");
}

function driverOptions(json: string): SslOptions {
  let fields: string[];
  try {
    fields = Object.keys(JSON.parse(json));
  } catch {
    throw notUnderstood("ssl", MYSQL_ADVICE);
  }
  const unknown = fields.find((field) => !MYSQL_FIELDS.includes(field));
  if (unknown !== undefined) throw notUnderstood(`ssl.${unknown}`, MYSQL_ADVICE);
  return JSON.parse(json);
}

function readPem(option: string, path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (error) {
    throw new UsageError(`cannot read the TLS file of the URL's option ${option}: ${messageOf(error)}`);
  }
}

/** The value is not shown, since it may be a secret. */
function notUnderstood(name: string, advice: string): UsageError {
  return new UsageError(`the URL's option ${shown(name)} or its value is not supported; ${advice}`);
}

function contradiction(advice: string): UsageError {
  return new UsageError(`the URL's options about TLS contradict each other; ${advice}`);
}
