/**
 * Linefinder: durable actors on NATS. In order per key, in parallel across keys, losing nothing.
 *
 * Whatever is exported here keeps working in every later release. Importing it starts nothing.
 *
 * @module
 */

// Actors
export { defineActor, type Interceptor } from "./runtime/actor/definition.ts";
export type { Actor } from "./runtime/actor/signatures.ts";
export type { Context } from "./runtime/actor/context.ts";
export { contextOf, defineMachineActor } from "./runtime/statecharts/machine.ts";
export { CommandError, RequestError, RetryLater, TerminalError, TimeoutError } from "./runtime/base/errors.ts";
export { subscriber } from "./actors/subscriber.ts";

// Nodes and clients
export { connect } from "./adapters/connect.ts";
export { type RunningNode, start, type StartOptions } from "./adapters/start.ts";
export { createIngress } from "./adapters/http/ingress/ingress.ts";
export type { Client } from "./runtime/client/client.ts";

// Loads
export type { Source, SourceKind } from "./adapters/sources/source.ts";

// Parts that work in process, with no NATS
export { KeyedExecutor } from "./runtime/executor/keyed_executor.ts";
export { OverflowError } from "./runtime/executor/executor_options.ts";
export { Batcher } from "./runtime/queues/batcher.ts";
export { BlockingQueue } from "./runtime/queues/blocking_queue.ts";
export { ClosedError } from "./runtime/queues/closed_error.ts";
export { PriorityQueue } from "./runtime/queues/priority_queue.ts";
export { SharedRing } from "./runtime/queues/shared_ring.ts";
export { ThreadError } from "./adapters/threads/thread_error.ts";
export { ThreadPool } from "./adapters/threads/thread_pool.ts";
