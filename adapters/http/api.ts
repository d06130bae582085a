import { type Context, type Handler, Hono } from "hono";
import { CommandError } from "../../runtime/base/errors.ts";
import { parseInput } from "../../runtime/base/json.ts";
import { join, toText } from "../../runtime/base/text.ts";
import { listRuns, steerRun } from "../../runtime/jobs/run_control.ts";
import { Fields } from "../../runtime/base/fields.ts";
import { operate, OPERATIONS } from "../../runtime/operations/operations.ts";
import type { World } from "../../runtime/wire/world.ts";
import { listSchedules } from "../jobs/schedules.ts";

/** Ample for the longest key with every character escaped. */
const BODY_BYTES = 16 * 1024;

/** The operations and the runs over HTTP: `POST /<name>` with its input as JSON. Status is also a plain `GET`. */
export function api(world: World): Hono {
  const steer = (action: Parameters<typeof steerRun>[2]): Handler => async (c) => {
    const run = new Fields(await inputOf(c), ["run"]).requiredText("run");
    return c.json(await steerRun(world, run, action));
  };
  return new Hono()
    .get("/status", async (c) => c.json(await OPERATIONS.status(world)))
    .post("/jobs", async (c) => c.json(await readJobs(world)))
    .post("/jobs.pause", steer("pause"))
    .post("/jobs.resume", steer("resume"))
    .post("/jobs.cancel", steer("cancel"))
    .post("/:name", async (c) => c.json(await operate(world, c.req.param("name"), await inputOf(c))));
}

async function readJobs(world: World): Promise<object> {
  const [jobs, runs] = await Promise.all([listSchedules(world), listRuns(world)]);
  return { jobs, runs };
}

async function inputOf(c: Context): Promise<unknown> {
  // No form can send this type, and a script on another site must first ask leave, which it is never given.
  if (!/^application\/json\s*(;|$)/i.test(c.req.header("content-type") ?? "")) {
    throw new CommandError("bad_header", "send the header Content-Type: application/json");
  }
  const chunks: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of c.req.raw.body?.values({ preventCancel: true }) ?? []) {
    if ((length += chunk.length) > BODY_BYTES) {
      c.header("Connection", "close");
      throw new CommandError("too_large", `the body is over ${BODY_BYTES} bytes, which no operation needs`);
    }
    chunks.push(chunk);
  }
  return parseInput(toText(join(chunks)));
}
