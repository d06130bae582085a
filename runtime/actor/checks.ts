import type { StandardSchemaV1 } from "@standard-schema/spec";
import { CommandError, messageOf } from "../base/errors.ts";
import { shorten } from "../base/text.ts";
import type { Schema } from "./definition.ts";

/** Gives the checked value or throws a `CommandError`; as a promise, if the schema is asynchronous. */
export type Check = (value: unknown) => unknown;

/** Turns any supported schema into a check. `what` names the value in errors. */
export async function toCheck(schema: Schema, code: "bad_key" | "bad_input", what: string): Promise<Check> {
  const standard = (await toStandard(schema, what))["~standard"];
  const refuse = (problem: string): never => {
    throw new CommandError(code, `${what} is not valid: ${shorten(problem, 1000)}`);
  };
  const crash = (error: unknown): never => refuse(messageOf(error));
  const judge = (result: StandardSchemaV1.Result<unknown>): unknown =>
    result.issues === undefined ? result.value : refuse(result.issues.slice(0, 5).map(describe).join("; "));
  return (value) => {
    let result: ReturnType<typeof standard.validate>;
    try {
      result = standard.validate(value);
    } catch (error) {
      return crash(error);
    }
    return result instanceof Promise ? result.then(judge, crash) : judge(result);
  };
}

async function toStandard(schema: Schema, what: string): Promise<StandardSchemaV1> {
  if ("~standard" in Object(schema)) return schema as StandardSchemaV1;
  const { isSchema, toStandardSchemaV1 } = await import("effect/Schema");
  if (isSchema(schema)) return toStandardSchemaV1(schema as never);
  throw new TypeError(
    `the schema for ${what} must be a Standard Schema, such as Zod's or Valibot's, or an Effect Schema`,
  );
}

function describe({ path = [], message }: StandardSchemaV1.Issue): string {
  const place = path.map((step) => String(typeof step === "object" ? step.key : step)).join(".");
  return place === "" ? message : `${place}: ${message}`;
}
