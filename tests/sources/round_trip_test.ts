import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import fc from "fast-check";
import { exportRows, exportSource } from "../../adapters/exports/export_rows.ts";
import { rowMapper } from "../../adapters/sources/row_mapper.ts";
import { DEPOSITS, read, readText } from "./deposits.ts";
import { open, scratch } from "./reading.ts";

const SEED = 20261223;
const PIECES = [
  ...["a", "A1", "007", "1e+05", "-1.5", "福", "😀", "é", " ", "\u00a0", "\u2028", "\uFEFF", "\n", "\r", "\r\n", "\t"],
  ...[
    ",",
    ";",
    "|",
    '"',
    "'",
    "=",
    "+",
    "-",
    "@",
    "＝",
    "\\",
    "\\N",
    "NULL",
    "<a>",
    "&amp;",
    "]]>",
    "{",
    "[",
    "_x000D_",
  ],
  ...["\nA2,b", "\nA2,b,c", "\nA2\tb\tc"],
];
const NAMES = [
  ...[
    "amount",
    "amount %",
    "#",
    "=sum",
    "'=x y",
    "the note",
    "two\r\nlines",
    "a,b",
    "c|d|e",
    'say "hi"',
    "城市",
    "row",
  ],
  ...["field", "rows", "xml", "1st", "error_source", "error_text", "_id", "id", "sep=;", "<b><c>", '{"f"', "g:h"],
];
const text = fc.string({ unit: fc.constantFrom(...PIECES), maxLength: 4 });
const table = fc.tuple(fc.shuffledSubarray(NAMES, { minLength: 1, maxLength: 5 }), fc.nat()).chain(([names, at]) => {
  const columns = names.toSpliced(at % (names.length + 1), 0, "account");
  const key = text.filter((each) => each.trim() !== "");
  const row = fc.tuple(...columns.map((name) => name === "account" ? key : fc.option(text)));
  return fc.record({ columns: fc.constant(columns), rows: fc.array(row, { maxLength: 8 }) });
});

for (const name of ["a.csv", "a.tsv", "a.jsonl", "a.xml", "a.csv.gz"]) {
  test(`${name} loads as the same commands as the table that was exported to it (seed ${SEED})`, async () => {
    using folder = scratch();
    const path = join(folder.path, name);
    const map = rowMapper(DEPOSITS);
    const loadsAlike = async ({ columns, rows }) => {
      await exportRows(columns, [rows], { path });
      const expected = rows.map((values) => map({ position: 1, line: 1, columns, values }));
      const loaded = (await read(path)).rows.map((row) => row.refused ?? row);
      assert.deepEqual(loaded, expected.map(({ refused, key, input }) => refused ?? [key, input]));
    };
    await fc.assert(fc.asyncProperty(table, loadsAlike), { seed: SEED, numRuns: 60 });
  });
}

test("keys that a spreadsheet would run are guarded in the file, and load as they were", async () => {
  using folder = scratch();
  const keys = ["+9995910000001", "@shop1", "'@shop2", "'plain"];
  const database = new DatabaseSync(join(folder.path, "a.db"));
  database.exec("create table accounts (account text)");
  for (const key of keys) database.prepare("insert into accounts values (?)").run(key);
  database.close();
  const path = join(folder.path, "a.csv");
  await using source = await open(join(folder.path, "a.db"), { columns: ["account"] });
  await exportSource(source, { path });
  assert.equal(readFileSync(path, "utf8"), "account\n'+9995910000001\n'@shop1\n''@shop2\n'plain\n");
  const { rows, notices } = await read(path);
  assert.deepEqual(rows.map(([key]) => key), keys);
  assert.match(notices.join("\n"), /^line 2: the apostrophe/m);
});

test("a file whose rows end in more than one way has no line end in its values", async () => {
  const { rows } = await readText('account,a\nA1,"x"\r\nA2,"y\r\nz"\rA3,"w"\r');
  assert.deepEqual(rows, [["A1", { a: "x" }], ["A2", { a: "y\r\nz" }], ["A3", { a: "w" }]]);
});
