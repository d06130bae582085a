/**
 * The Linefinder client alone, for programs that send commands and run no actors. It loads neither Effect nor XState,
 * and also runs on Node 20 and later.
 *
 * @module
 */

export { connect } from "./adapters/connect.ts";
export { createIngress } from "./adapters/http/ingress/ingress.ts";
export type { Client } from "./runtime/client/client.ts";
export { CommandError, RequestError, RetryLater, TerminalError, TimeoutError } from "./runtime/base/errors.ts";
