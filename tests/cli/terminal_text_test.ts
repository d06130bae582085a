import assert from "node:assert/strict";
import { test } from "node:test";
import { commandLine } from "../../adapters/cli/dry_run_text.ts";
import { printableJsonLines } from "../../adapters/cli/terminal_text.ts";

test("a dry run's lines are printed with nothing in them that steers a terminal, and parse as before", () => {
  for (const text of ["plain", "\x1b[2J", "\x7f", "\x9b", "\u202e", "a\nb", '"', "\\", "\ud800"]) {
    const printed = printableJsonLines(commandLine({ key: text, command: text, body: "{}" }));
    assert.match(printed, /^[ -~]+\n$/);
    assert.deepEqual(JSON.parse(printed), { key: text, command: text, input: {} });
  }
});
