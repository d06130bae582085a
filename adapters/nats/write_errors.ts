import { BrokerError } from "../../runtime/base/errors.ts";

/** The expected sequence was wrong, or another write to the subject is in flight. */
const CONFLICT = [10071, 10164];
/** The message, or its headers, are over the stream's limit. */
const TOO_LARGE = [10054, 10097];
const STORE = "the server's store is at its max_file_store: raise that, or purge a stream";
/** What is full, by the error's number. */
const FULL: Readonly<Record<number, string>> = {
  10002: "the account is at its storage limit: raise its max_file, or purge a stream",
  10023: STORE,
  10028: STORE,
  10047: STORE,
};
/** Its description says which of the stream's limits it was, or what the disk said. */
const STORE_FAILED = 10077;

/** The error for JetStream's refusal of a write, by its number. */
export function refusalOf(code: number, description: string): BrokerError {
  if (CONFLICT.includes(code)) return new BrokerError("conflict", description);
  if (TOO_LARGE.includes(code)) return new BrokerError("too_large", description);
  if (code !== STORE_FAILED && FULL[code] === undefined) return new BrokerError("unreachable", description);
  const detail = code === STORE_FAILED ? description : `${description}; ${FULL[code]}`;
  return new BrokerError("full", `the stream or its disk is full (${detail})`);
}
