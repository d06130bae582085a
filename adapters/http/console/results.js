import { operate, toast } from "./api.js";
import { openDialog } from "./dialogs.js";
import { button } from "./parts.js";

/** The id that a node gives a command whose sender gave none. No result is kept for such a command. */
const NODES_OWN_ID = /^\d+-\d{15,}$/;

const TEXTS = {
  done: "Its handler gave this.",
  failed: "It ended with this error.",
  unfinished: "A later command with the same id has not ended yet.",
  unknown: "Its id has been forgotten, and its result too.",
};

/** Shows the result of a command that was sent with an id. */
export function resultButton(actor, { id }) {
  const failed = (error) => toast(`The result cannot be shown: ${error.message}.`);
  return !NODES_OWN_ID.test(id) && button("Result", `of ${id}`, () => showResult(actor, id).catch(failed));
}

async function showResult({ type, key }, id) {
  const { status, result, error } = await operate("result", { type, key, id });
  const value = JSON.stringify(error ?? result, null, 2);
  const fields = value === undefined ? [] : [{ label: "JSON", rows: 8, value, readonly: true }];
  await openDialog({ title: `Result of ${id}`, text: TEXTS[status], fields });
}
