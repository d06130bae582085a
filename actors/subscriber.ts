import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Context } from "../runtime/actor/context.ts";
import { defineActor } from "../runtime/actor/definition.ts";
import type { Actor } from "../runtime/actor/signatures.ts";
import { AHEAD_MS } from "../runtime/wire/options.ts";

/** What is known of a phone subscriber. */
export interface SubscriberState {
  /** `unknown` until a switch has confirmed a decision, and again after one has failed. */
  status: "active" | "suspended" | "unknown";
  /** The latest decision, whether or not the switch confirmed it. */
  decision?: { action: string; issuedAt: number; position: number };
}

/** The input of `suspend` and `resume`. Numbers may be given as digits, which keeps leading zeros. */
export interface SubscriberInput {
  readonly homeCity: number | string;
  readonly userId?: number | string | undefined;
}

type Dated = { readonly issuedAt: number; readonly position: number };
type Signature = { input: SubscriberInput; result: { status: SubscriberState["status"] } };

/** Someone may keep a stream of the requests. Its acknowledgement says nothing of the phone. */
const FROM_SWITCH = { from: "device" } as const;

const msisdn = rule<string>((key) => /^\d{1,15}$/.test(key) ? undefined : "an MSISDN is 1 to 15 digits, with no +");

const input = rule<SubscriberInput>(problemWithInput);

/** A phone subscriber, keyed by MSISDN. Its commands go to its home switch, on `hlr.<homeCity>`. */
export const subscriber: Actor<SubscriberState, { suspend: Signature; resume: Signature }> = defineActor({
  type: "subscriber",
  key: msisdn,
  state: (): SubscriberState => ({ status: "unknown" }),
  inputs: { suspend: input, resume: input },
  supersedes: isNewer,
  history: "35 days",
  commands: {
    suspend: (ctx, input) => provision(ctx, input, "suspended"),
    resume: (ctx, input) => provision(ctx, input, "active"),
  },
  // A request that was never answered may still have changed the switch.
  onFailure: (ctx) => decide(ctx, "unknown"),
});

/** What is wrong with a command's input, if anything. The loader asks too, so as to refuse a row before it is sent. */
export function problemWithInput(given: Partial<SubscriberInput> | undefined): string | undefined {
  if (!isDigits(given?.homeCity)) return 'homeCity must be a whole number or digits, as in {"homeCity": 591}';
  const userId = given!.userId ?? "";
  return userId === "" || isDigits(userId) ? undefined : "userId must be a whole number or digits, or be left out";
}

async function provision(
  ctx: Context<SubscriberState>,
  { homeCity, userId }: SubscriberInput,
  status: SubscriberState["status"],
): Promise<Signature["result"]> {
  const { decision } = ctx.state;
  if (decision !== undefined && blocks(decision, ctx)) ctx.supersede("the subscriber has a later decision");
  // Sent even if the state says that it is so already: an earlier request may have landed without being committed.
  await ctx.request(`hlr.${homeCity}`, {
    msisdn: ctx.key,
    action: ctx.command,
    userId: userId === "" ? undefined : userId ?? undefined,
  }, FROM_SWITCH);
  decide(ctx, status);
  return { status };
}

function decide(ctx: Context<SubscriberState>, status: SubscriberState["status"]): void {
  ctx.state = { status, decision: { action: ctx.command, issuedAt: ctx.issuedAt, position: ctx.position } };
}

/** A list made at nine must not undo a payment made at ten, so the time of issue counts before the order of arrival. */
function isNewer(one: Dated, other: Dated): boolean {
  return one.issuedAt === other.issuedAt ? one.position > other.position : one.issuedAt > other.issuedAt;
}

/**
 * A wrong clock may have dated a decision in the future, and that must not keep a payer cut off until then. So a command
 * with no date of its own is newer than all that came before it, and no command yields to a date far ahead of its own
 * arrival.
 */
function blocks(decision: Dated, ctx: Dated & { readonly storedAt: number }): boolean {
  if (ctx.issuedAt === ctx.storedAt && ctx.position > decision.position) return false;
  return isNewer(decision, ctx) && decision.issuedAt <= ctx.storedAt + AHEAD_MS;
}

function isDigits(value: unknown): boolean {
  return typeof value === "string" ? /^\d{1,32}$/.test(value) : Number.isSafeInteger(value) && value as number >= 0;
}

/** A Standard Schema from a function that names what is wrong. It runs for every row, so it is kept this plain. */
function rule<T>(problemWith: (value: T) => string | undefined): StandardSchemaV1<T> {
  const validate = (value: unknown): StandardSchemaV1.Result<T> => {
    const message = problemWith(value as T);
    return message === undefined ? { value: value as T } : { issues: [{ message }] };
  };
  return { "~standard": { version: 1, vendor: "linefinder", validate } };
}
