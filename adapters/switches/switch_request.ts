/** What a switch is asked to do, as read from a request's body and headers. */
export interface SwitchRequest {
  /** 1 to 15 digits. */
  readonly msisdn: string;
  readonly action: "suspend" | "resume";
  /** `Lf-Request-Id`: the same on every resend. */
  readonly id?: string;
  /** `Lf-Sequence`: higher for each later command of this number. */
  readonly sequence?: number;
}

/** A switch's error answer. A status of 4xx is final; the node retries a 5xx. */
export interface Refusal {
  readonly status: number;
  readonly code: string;
  /** One line, since it also goes into a header. */
  readonly message: string;
}

/** Sends an answer: done, or else the refusal. */
export type Answer = (refusal?: Refusal) => void;

/** Says that a request is taken, and will be answered within this many seconds. */
export type Accept = (seconds: number) => void;

/** What a phone number looks like. Nothing else may reach a switch's command line. */
export const MSISDN: RegExp = /^\d{1,15}$/;

const SEQUENCE = /^\d{1,16}$/;

/** Checks a request's JSON body and the text of its two headers, which may be absent. */
export function parseSwitchRequest(body: string, id?: string, sequence?: string): SwitchRequest | Refusal {
  let fields: { msisdn?: unknown; action?: unknown };
  try {
    fields = JSON.parse(body) ?? {};
  } catch {
    return badInput("the body must be JSON with msisdn and action");
  }
  const { msisdn, action } = fields;
  if (typeof msisdn !== "string" || !MSISDN.test(msisdn)) return badInput("msisdn must be a string of 1 to 15 digits");
  if (action !== "suspend" && action !== "resume") return badInput("action must be suspend or resume");
  if (sequence === undefined) return { msisdn, action, id, sequence };
  const number = SEQUENCE.test(sequence) ? Number(sequence) : Infinity;
  if (number <= Number.MAX_SAFE_INTEGER) return { msisdn, action, id, sequence: number };
  return { status: 400, code: "bad_header", message: "Lf-Sequence must be a decimal integer below 2^53" };
}

/** The answer to a request that a later one has overtaken. */
export function staleRefusal(sequence: number, latest: number): Refusal {
  return {
    status: 409,
    code: "stale",
    message: `Lf-Sequence ${sequence} is lower than ${latest}, which came before it`,
  };
}

function badInput(message: string): Refusal {
  return { status: 400, code: "bad_input", message };
}
