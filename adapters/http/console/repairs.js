import { change, operate, toast } from "./api.js";
import { openDialog } from "./dialogs.js";
import { counted } from "./format.js";
import { operatorButton } from "./parts.js";

const UNDOING = "A command that has started is aborted, and its handler may undo what it has done.";

/** Cancels one command by its id, so that it cannot hit another that has come first since. */
export function cancelButton({ type, key }, { id, command }) {
  const dialog = {
    title: `Cancel ${command} of ${type} ${key}?`,
    text: `${UNDOING} Its caller is told, and it cannot be retried.`,
    verb: "Cancel the command",
    danger: true,
    submit: () => change("cancel", { type, key, id }, cancelled),
  };
  return operatorButton("Cancel", command, () => openDialog(dialog));
}

/** Cancels all of an actor's commands. */
export function cancelAllButton({ type, key }) {
  const dialog = {
    title: `Cancel every command of ${type} ${key}?`,
    text: `That includes those sent for later, and any that come before you confirm. ${UNDOING}`,
    verb: "Cancel the commands",
    danger: true,
    submit: () => change("cancel", { type, key, all: true }, cancelled),
  };
  return operatorButton("Cancel all", undefined, () => openDialog(dialog));
}

/** Replaces a state, unless it has changed since the dialog showed it. */
export function editButton(actor) {
  const failed = (error) => toast(`The state cannot be edited: ${error.message}.`);
  return operatorButton("Edit", "the state", () => edit(actor).catch(failed));
}

async function edit({ type, key, version: inspected }) {
  const { state, version } = await operate("get", { type, key }).catch((error) => {
    // A state that its type cannot read is just the kind that gets replaced.
    if (error.code !== "failed" || inspected === undefined) throw error;
    return { version: inspected };
  });
  const value = JSON.stringify(state, null, 2) ?? "";
  await openDialog({
    title: `Edit ${type} ${key}`,
    text: "No handler runs. The edit waits behind the key's commands, and is refused if the state has changed by then.",
    fields: [{ name: "state", label: "New state", hint: "The whole of it, as JSON", rows: 14, value, required: true }],
    verb: "Replace the state",
    danger: true,
    submit: (given) => change("edit", { type, key, state: parse(given.state), version }, () => "Replaced the state."),
  });
}

function parse(text) {
  try {
    return JSON.parse(text, (_name, value, { source = "" } = {}) => {
      if (typeof value === "number" && !Number.isFinite(value)) throw new Error("a number is too large");
      if (/^-?\d{16,}$/.test(source) && String(value) !== source) {
        throw new Error(`${source} would lose digits, so put it in double quotes`);
      }
      return value;
    });
  } catch (error) {
    throw new Error(`${error instanceof SyntaxError ? "That is not JSON" : "That cannot be stored"}: ${error.message}`);
  }
}

function cancelled({ cancelled }) {
  return cancelled.length === 0 ? "It had ended already." : `Cancelled ${counted(cancelled.length, "command")}.`;
}
