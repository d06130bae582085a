import type { NatsConnection } from "@nats-io/transport-node";
import { type Clock, systemClock } from "../../runtime/base/clock.ts";
import type { Log } from "../../runtime/base/log.ts";
import { parseHostPort } from "../nats/host_port.ts";
import { type ControlResult, OsmoControl } from "./osmo_control.ts";
import { RecentSequences } from "./recent_sequences.ts";
import { serveSwitch } from "./responder.ts";
import { type Answer, type Refusal, staleRefusal, type SwitchRequest } from "./switch_request.ts";

/** Which HLR serves which subject. */
export interface OsmoGatewayOptions {
  /** `HOST:PORT` of OsmoHLR's control interface. */
  readonly ctrl: string;
  /** Such as `hlr.591`. */
  readonly subject: string;
  readonly log: Log;
  readonly clock?: Clock;
}

/** A gateway that is answering on NATS. */
export interface OsmoGateway {
  /** Stops listening, answers the requests it holds, and hangs up on the HLR. The NATS connection stays open. */
  stop(): Promise<void>;
}

/** The change that was last queued for a number. */
interface Change {
  readonly action: SwitchRequest["action"];
  readonly outcome: Promise<Refusal | undefined>;
}

const MAX_UNANSWERED = 20_000;
const REMEMBERED_NUMBERS = 1_000_000;

/** Serves a switch's subject by driving OsmoHLR. It starts even if the HLR is down, and answers 503 until it is up. */
export async function startOsmoGateway(connection: NatsConnection, options: OsmoGatewayOptions): Promise<OsmoGateway> {
  const address = parseHostPort(options.ctrl, "the HLR's control address");
  const control = new OsmoControl(address, options.clock ?? systemClock, options.log);
  const sequences = new RecentSequences(REMEMBERED_NUMBERS);
  const changes = new Map<string, Change>();
  const unanswered = new Set<Promise<void>>();

  /** Notes a request's sequence, or says why the request cannot go to the HLR. */
  function admit({ msisdn, sequence }: SwitchRequest): Refusal | undefined {
    if (control.outage !== undefined) return unreachable(control.outage);
    if (unanswered.size >= MAX_UNANSWERED) return unavailable(`${MAX_UNANSWERED} requests wait for the HLR`);
    if (sequence === undefined) return undefined;
    // Noted before the HLR confirms, because a command that goes unanswered may still have been applied.
    const highest = sequences.raise(msisdn, sequence);
    return sequence < highest ? staleRefusal(sequence, highest) : undefined;
  }

  function handle(request: SwitchRequest, answer: Answer): void {
    const refused = admit(request);
    if (refused !== undefined) {
      answer(refused);
      return;
    }
    const { msisdn, action } = request;
    // A resend joins the change that is still queued, or a slow HLR would get ever more work.
    const last = changes.get(msisdn);
    const change = last?.action === action ? last : { action, outcome: apply(control, msisdn, action) };
    changes.set(msisdn, change);
    const answered: Promise<void> = change.outcome.then((refusal) => {
      if (changes.get(msisdn) === change) changes.delete(msisdn);
      unanswered.delete(answered);
      answer(refusal);
    });
    unanswered.add(answered);
  }

  await control.open();
  const unsubscribe = await serveSwitch(connection, [options.subject], handle).catch((error) => {
    control.close();
    throw error;
  });
  return {
    async stop() {
      unsubscribe();
      control.dropWaiting("the gateway is stopping");
      await Promise.all(unanswered);
      control.close();
    },
  };
}

/** Sets the voice flag and the data flag. Both are queued at once, so no later change comes between them. */
async function apply(control: OsmoControl, msisdn: string, action: Change["action"]): Promise<Refusal | undefined> {
  const set = (flag: string): Promise<ControlResult> =>
    control.set(`subscriber.by-msisdn-${msisdn}.${flag}`, action === "resume" ? "1" : "0");
  const failure = (await Promise.all([set("cs-enabled"), set("ps-enabled")])).find(({ type }) => type !== "ok");
  return failure && refusalFor(failure, msisdn);
}

/** OsmoHLR's errors are text with no code. One that is not known to be final is worth another attempt. */
function refusalFor({ type, text }: ControlResult, msisdn: string): Refusal {
  if (type === "unanswered") return unreachable(text);
  const message = `the HLR refused ${msisdn}: ${text}`;
  if (/^No such subscriber/.test(text)) return { status: 404, code: "unknown_subscriber", message };
  if (/^(Invalid value|Value failed verification)/.test(text)) return { status: 400, code: "bad_input", message };
  return { status: 500, code: "failed", message };
}

function unreachable(reason: string): Refusal {
  return unavailable(`the HLR is unreachable: ${reason}`);
}

function unavailable(message: string): Refusal {
  return { status: 503, code: "unavailable", message };
}
