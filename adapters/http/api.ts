import { parseInput } from "../../runtime/base/json.ts";
import { INPUT_BYTES } from "../../runtime/base/limits.ts";
import { listRuns } from "../../runtime/jobs/run_control.ts";
import { onlyLooks, operate } from "../../runtime/operations/operations.ts";
import type { World } from "../../runtime/wire/world.ts";
import { listSchedules } from "../jobs/schedules.ts";
import { readBody, requireJsonType } from "./body.ts";
import { HttpError, jsonResponse } from "./http_error.ts";
import { requirePower, type Role } from "./roles.ts";

/** Ample for the longest key with every character escaped. */
const BODY_BYTES = 16 * 1024;

/**
 * The operations and the runs over HTTP: `POST /api/<name>` with its input as JSON. Status is also a plain `GET`. The
 * header `Lf-Role` tells the console which buttons to show.
 */
export async function answerOperation(world: World, request: Request, name: string, role: Role): Promise<Response> {
  const plainStatus = name === "status" && (request.method === "GET" || request.method === "HEAD");
  if (!plainStatus && request.method !== "POST") throw new HttpError("not_found", "an operation is a POST of JSON");
  requirePower(role, name === "jobs" || onlyLooks(name) ? "look at the nodes" : "steer and repair");
  const headers = { "Lf-Role": role };
  // It has no input, and so needs no type of content.
  if (name === "jobs") return jsonResponse(await readJobs(world), 200, headers);
  const input = plainStatus
    ? undefined
    : await inputOf(request, name === "edit" ? BODY_BYTES + INPUT_BYTES : BODY_BYTES);
  return jsonResponse(await operate(world, name, input, role), 200, headers);
}

async function readJobs(world: World): Promise<object> {
  const [jobs, runs] = await Promise.all([listSchedules(world), listRuns(world)]);
  return { jobs, runs };
}

async function inputOf(request: Request, limitBytes: number): Promise<unknown> {
  requireJsonType(request);
  return parseInput(await readBody(request, limitBytes));
}
