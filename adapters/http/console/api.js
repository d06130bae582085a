import { byId } from "./dom.js";
import { counted } from "./format.js";

const TOKEN = "linefinder-token";
/** Longer than a node takes to give up on its peers or on NATS. */
const PATIENCE_MS = 20_000;

let toastTimer;
let role;

/** Whether the token allows changes. The node decides that anyway: this only hides buttons that would fail. */
export function isOperator() {
  return role === "operator";
}

/** Keeps the token for as long as this tab is open, and gives the one that it replaces. */
export function setToken(token) {
  const before = sessionStorage.getItem(TOKEN) ?? "";
  sessionStorage.setItem(TOKEN, token);
  return before;
}

/** Runs an operation. An error has the node's `code`, which is `offline` if the node itself did not answer. */
export async function operate(name, input = {}, limitMs = PATIENCE_MS) {
  const token = sessionStorage.getItem(TOKEN);
  let response, result;
  try {
    response = await fetch(`api/${name}`, {
      method: "POST",
      headers: { "Content-Type": "application/json", ...token && { Authorization: `Bearer ${token}` } },
      body: JSON.stringify(input),
      signal: limitMs === Infinity ? null : AbortSignal.timeout(limitMs),
    });
    result = await response.json();
  } catch {
    throw Object.assign(new Error("the node does not answer"), { code: "offline" });
  }
  if (!response.ok) throw Object.assign(new Error(result.message), { code: result.code });
  role = response.headers.get("Lf-Role");
  return result;
}

/** Runs an operation that changes something, says what came of it, and has the page refreshed. */
export async function change(name, input, describe) {
  // Retrying a million dead letters takes as long as it takes.
  const result = await operate(name, input, Infinity);
  toast(describe(result));
  dispatchEvent(new Event("changed"));
}

/** The same for a button, which has nowhere else to show an error. */
export function act(name, input, describe) {
  return change(name, input, describe).catch((error) => toast(`That did not work: ${error.message}.`));
}

/** Describes the result of a pause, a resume or a new limit. */
export function onNodes(what) {
  return ({ applied, silent, warning }) =>
    `${what} on ${counted(applied, "node")}` +
    (silent.length > 0 ? `; not confirmed yet by ${silent.join(", ")}` : "") +
    (warning ? `, but ${warning}.` : ".");
}

/** Says something at the foot of the page for a few seconds. */
export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId("toast").textContent = "", 7_000);
}
