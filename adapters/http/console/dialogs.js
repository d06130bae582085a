import { h } from "./dom.js";

/**
 * Asks for confirmation, or for some fields. `submit` is given their text by name; if it throws, the dialog stays
 * open and shows why. With no `verb` it only shows something. Resolves when the dialog has closed.
 */
export async function openDialog({ title, text, fields = [], verb, danger = false, submit }) {
  const problem = h("p", { class: "bad", role: "alert" });
  const confirm = h("button", { class: danger ? "danger" : "primary" }, verb);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Back");
  const onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await submit(Object.fromEntries(new FormData(form)));
      dialog.close();
    } catch (error) {
      problem.textContent = error.message;
      confirm.disabled = false;
    }
  };
  const form = h(
    "form",
    { onsubmit },
    h("h2", {}, title),
    h("p", { class: "soft" }, text),
    fields.map(field),
    problem,
    h("div", { class: "actions" }, cancel, verb && confirm),
  );
  const dialog = document.body.appendChild(
    h("dialog", { "aria-label": title, class: fields.some(({ rows }) => rows) && "wide" }, form),
  );
  dialog.showModal();
  await new Promise((closed) => dialog.addEventListener("close", closed));
  dialog.remove();
}

/** A field with `rows` takes several lines. */
function field({ label, hint, value, ...attributes }) {
  const input = attributes.rows
    ? h("textarea", { spellcheck: "false", ...attributes }, value)
    : h("input", { autocomplete: "off", value, ...attributes });
  return h("label", {}, h("span", {}, label, h("small", {}, hint)), input);
}
