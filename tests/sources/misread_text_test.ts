import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { ErrorsFile } from "../../adapters/exports/errors_file.ts";
import { ACTIONS, DEPOSITS, misread, read, readText } from "./deposits.ts";
import { scratch, usage } from "./reading.ts";

/** Each row's key, or for a refused row its line. */
const keysOf = ({ rows }) => rows.map((row) => row.line ?? row[0]);

test("stray quotes that join rows are refused with those lines", async () => {
  const found = await read(misread("quote-swallows-rows.tsv"), ACTIONS);
  assert.deepEqual(keysOf(found), [2, "9995910000004"]);
  assert.match(found.rows[0].refused, /a quote joins lines 2 to 4/);
  for (
    const rows of [
      'A1,"late,5\nA2,24",6\nA3,x,7',
      'A1,5,"late\r\nA2,6,24"\r\nA3,7,x',
      '"A1,5,x\nA2",6,y\nA3,7,x',
      'A1,"a,b","late\nA2,6,24"\nA3,7,x',
      'A1,"late,5\nA2,6,24"\nA3,7,x',
    ]
  ) {
    const found = await readText(`account,a,b\n${rows}`);
    assert.deepEqual(keysOf(found), [2, "A3"], rows);
    assert.match(found.rows[0].refused, /lines 2 to 3/);
  }
  assert.deepEqual(keysOf(await readText('account\n"A1\nA2"\nA3')), [2, "A3"]);
  assert.deepEqual(keysOf(await readText('account,a\n7f3a-01,"late\nbc91-e2,24"\nA3,x')), [2, "A3"]);
  assert.deepEqual(keysOf(await readText('account\ta\nann\t"late\nBo Li\t24"\nA3\tx')), [2, "A3"]);
  await assert.rejects(readText('account,"a\nA1,24"\nA2,x'), usage(/quote in the header joins lines 1 to 2/));
});

test("real fields of several lines load, with a notice if a line could be a row", async () => {
  assert.deepEqual(await readText('account,note\nA1,"one\n\ntwo"\n"A2","x\nA3,y"\n'), {
    rows: [["A1", { note: "one\n\ntwo" }], ["A2", { note: "x\nA3,y" }]],
    notices: [],
  });
  const { rows, notices } = await readText('account,address\nA1,"1 High St\nLeeds, UK"\n');
  assert.deepEqual(rows, [["A1", { address: "1 High St\nLeeds, UK" }]]);
  assert.match(notices.join(), /^lines 2 to 3: .*stray/);
});

test("a field that only starts with quoted words keeps its quotes", async () => {
  const { rows } = await read(misread("leading-quote.tsv"), ACTIONS);
  assert.deepEqual(rows.map(([, { note }]) => note), ['"Gold" plan', '5 ft 9" mast']);
  const found = await readText('account,a,b\nA1,"x,y" z,"p""q"\nA2,"open,"shut"\n');
  assert.deepEqual(found.rows[0], ["A1", { a: '"x,y" z', b: 'p"q' }]);
  assert.match(found.rows[1].refused, /not closed/);
});

test("a delimiter inside a field is refused even where the surplus field is empty", async () => {
  assert.match((await read(misread("thousands-comma-shift.csv"))).rows[0].refused, /4 fields and the header has 3/);
  for (
    const [rows, keys] of [
      ["A1,5,x\nA2,Smith,John,\nA3,6,", ["A1", 3, "A3"]],
      ["A1,Smith, John,", [2]],
      ["A1,$1,234.50,\nA2,2,000,", [2, 3]],
      ["A1,5,x,\nA2,1,234.50,,\nA3,6,,", ["A1", 3, "A3"]],
    ]
  ) assert.deepEqual(keysOf(await readText(`account,a,b\n${rows}`)), keys, rows);
});

test("a delimiter at the end of every row, or of one that cannot have shifted, does no harm", async () => {
  const { rows, notices } = await readText("account,a,b\nA1,5,x,\nA2,6,120,\n");
  assert.deepEqual(rows, [["A1", { a: "5", b: "x" }], ["A2", { a: "6", b: "120" }]]);
  assert.match(notices.join(), /end in a delimiter/);
  assert.deepEqual(keysOf(await readText("a,b,account\n1,2,A1\n1,2,A2,,\n")), ["A1", "A2"]);
});

test("a user's own error columns are input, and stay so by way of an errors file", async () => {
  const input = { errorSource: "billing", errorText: "card declined", errorLine: "7", amount: "3" };
  assert.deepEqual(await read(misread("error-columns.csv")), { rows: [["A1", input]], notices: [] });

  using folder = scratch();
  let columns = ["account", "error_source", "Error Text", "own_error_line", "amount", "amount %"];
  let values = ["A1", "billing", "declined", "7", "5", "3"];
  for (const name of ["first.csv", "second.csv"]) {
    const path = join(folder.path, name);
    const errors = await ErrorsFile.open(path);
    await errors.add({ source: "list.csv", asOf: 1000, row: { line: 2, columns, values }, cause: "failed" });
    await errors.close();
    const { rows, notices } = await read(path);
    assert.deepEqual(rows, [[
      "A1",
      { errorSource: "billing", errorText: "declined", ownErrorLine: "7", amount: "5", amountPercent: "3" },
    ]]);
    assert.match(notices.join(), /read as an errors file/);
    [columns, values] = readFileSync(path, "utf8").trim().split("\n").map((line) => line.split(","));
  }
});

test("columns that differ only in a symbol are all kept", async () => {
  assert.deepEqual((await read(misread("percent-header.csv"))).rows, [["A1", { amount: "5", amountPercent: "3" }]]);
  const { rows } = await readText("#,Account #,account,fee ($),fee (€),rate %,_id,id\n1,2,A1,3,4,5,6,7\n");
  const input = {
    number: "1",
    accountNumber: "2",
    feeDollar: "3",
    feeEuro: "4",
    rate: "5",
    underscoreId: "6",
    id: "7",
  };
  assert.deepEqual(rows, [["A1", input]]);
  assert.deepEqual(keysOf(await readText("#,a\n1,2\n", { ...DEPOSITS, key: "#" })), ["1"]);
  await assert.rejects(readText("account #,account %\n1,2\n"), usage(/no column "account"/));
});

test("a header may have a name of two lines", async () => {
  const { rows } = await readText('account,"Home\nCity"\r\nA1,"a\nb"\r\n,x\r\n');
  assert.deepEqual(rows, [["A1", { homeCity: "a\nb" }], { line: 5, refused: "account is empty" }]);
});

test("lines and values that give no input are named", async () => {
  const { rows, notices } = await readText("A0,,1\n\naccount,,a\nA1,,1\nA2,lost,2\naccount,,a\n");
  assert.deepEqual(rows, [["A1", { a: "1" }], ["A2", { a: "2" }]]);
  assert.match(notices.toSorted().join("\n"), /^line 1: .*above.*\nline 5: .*no name.*\nline 6: .*repeated[^\n]*$/);
  assert.match((await readText('{"account":"A1","":"lost"}')).notices.join(), /^line 1: .*no name/);
});

test("a quantity may have an exponent, and an identifier that has lost digits may not", async () => {
  const { rows } = await read(misread("exponent.csv"), ACTIONS);
  assert.deepEqual(rows, [["9995910000001", { homeCity: "591", balance: "1e+05" }]]);
  const loads = async (column) => keysOf(await readText(`account,${column}\nA1,9.99591E+12\n`))[0] === "A1";
  for (const column of ["bytes", "amount paid", "number of calls", "grid"]) assert.ok(await loads(column), column);
  for (const column of ["ID", "USERID", "card_no", "IMSI2", "Phone", "手机号"]) assert.ok(!await loads(column), column);
});

test("\\N is a null unless it is quoted, and NULL is text with a notice", async () => {
  const { rows, notices } = await read(misread("backslash-n.tsv"));
  assert.deepEqual(rows, [["A1", {}], { line: 3, refused: "account is empty" }, ["NULL", { amount: "6" }]]);
  assert.match(notices.join("\n"), /^line 2: \\N .*\nline 4: NULL is read as text/);
  assert.deepEqual((await readText('account,a,b,c\nA1,"\\N",\\N,\\No\n')).rows, [["A1", { a: "\\N", c: "\\No" }]]);
});

test("a missing column that no flag names is asked for", async () => {
  for (const flags of [ACTIONS, { command: "resume" }]) {
    const message = /^(?!.*--command-column).*no column "homeCity".*add that column/;
    await assert.rejects(read(misread("no-home-city.csv"), flags), { message });
  }
});

test("a JSON array is read like JSON Lines, indented or not", async () => {
  assert.deepEqual(await read(misread("array.json")), { rows: [["A1", {}], ["A2", {}]], notices: [] });
  const objects = [{ account: "A1", note: '],"\\' }, { account: "A2", tags: [{ a: "}" }] }];
  const rows = [["A1", { note: '],"\\' }], ["A2", { tags: '[{"a":"}"}]' }]];
  const indented = (value) => JSON.stringify(value, null, 2);
  for (const text of [indented(objects), objects.map(indented).join("\r\n")]) {
    assert.deepEqual((await readText(text)).rows, rows);
  }
  assert.deepEqual((await readText("[]")).rows, []);
  const long = JSON.stringify(Array.from({ length: 20_000 }, (_, i) => ({ account: `A${i}`, a: "x".repeat(50) })));
  assert.equal(keysOf(await readText(long)).at(-1), "A19999");
});

test("a bad element of an array costs one row, and an array that is cut short is an error", async () => {
  const long = JSON.stringify({ account: "x".repeat(1.2e6) });
  const found = await readText(`[{"account":"A1"},\n5,\n{"account":oops},\n${long},\n{"account":"A2"}]`);
  assert.deepEqual(keysOf(found), ["A1", 2, 3, 4, "A2"]);
  for (const end of ["", ",", ',{"account":', ',{"account":"A']) {
    await assert.rejects(readText(`[{"account":"A1"}${end}`), usage(/line 1: malformed JSON.*cut short/));
  }
});

test("JSON that is nested too deep, or has a name twice, costs one row", async () => {
  const deep = (inner) => `{"account":"A2","a":${"[".repeat(200_000)}${inner}${"]".repeat(200_000)}}`;
  const twice = ['{"account":"A3","\\u0061ccount":"A4"}', '{"account":"A5","a":{"b":1,"b":2}}'];
  const lines = ['{"account":"A1"}', deep(""), deep("1.5"), ...twice, '{"account":"A6","a":[{"b":1},{"b":2}],"b":3}'];
  for (const text of [lines.join("\n"), `[${lines.join(",\n")}]`]) {
    const found = await readText(text);
    assert.deepEqual(keysOf(found), ["A1", 2, 3, 4, 5, "A6"]);
    assert.match(found.rows.map((row) => row.refused).join(), /1000 deep.*1000 deep.*"account" twice.*"b" twice/);
  }
});

test("nested, repeated and mixed XML loses nothing", async () => {
  assert.deepEqual(await read(misread("nested-key.xml")), { rows: [["A1", { name: "T", amount: "5" }]], notices: [] });
  assert.deepEqual((await read(misread("nested-fields.xml"))).rows, [
    ["A1", { currency: "EUR", amount: "5", fromCity: "X", toCity: "Y" }],
    ["A2", { tag: '["a","b"]' }],
    ["A3", { note: "pay now or later", b: "now" }],
    ["A4", { amountCurrency: "EUR", amount: "5", feeCurrency: "EUR", fee: "1" }],
  ]);
  for (
    const [inside, input] of [
      ["<to><account>B</account></to>", { toAccount: "B" }],
      ['<item n="1">x</item><item n="2"><sku>y</sku></item>', { item: '[{"n":"1","item":"x"},{"n":"2","sku":"y"}]' }],
      ["<set><a>1</a></set><set><b>2</b></set>", { a: "1", b: "2" }],
      ["<a><x><v>1</v></x></a><b><x><v>2</v></x></b>", { aXV: "1", bXV: "2" }],
      ['<field name="fee" unit="EUR">1</field>', { unit: "EUR", fee: "1" }],
      ["paid", { row: "paid" }],
    ]
  ) assert.deepEqual((await readText(`<rows><row><account>A</account>${inside}</row></rows>`)).rows, [["A", input]]);
});

test("an XML element round several rows is no row, and its own fields are named", async () => {
  const user = (key) => `<user account="${key}"/>`;
  const cities = `<city code="1">${user("A")}</city>\n<city code="2">${user("B")}${user("C")}</city>`;
  const { rows, notices } = await readText(`<list><made>today</made>${cities}</list>`);
  assert.deepEqual(rows, [["A", {}], ["B", {}], ["C", {}]]);
  assert.match(notices.join("\n"), /^line 1: "made" is outside.*\nline 1: "code" is outside.*\nalso line 2: "code"/);
  assert.deepEqual(keysOf(await readText(`<l><new a="1">${user("A")}</new><old>${user("B")}</old></l>`)), ["A", "B"]);
});

test("an XML row with two keys, or with a row inside it, is refused", async () => {
  const list = "<rows><account>A</account><account>B</account></rows>";
  assert.match((await readText(list)).rows[0].refused, /more than one "account".*--record/);
  assert.deepEqual(keysOf(await readText(list, { ...DEPOSITS, record: "account" })), ["A", "B"]);
  const nested = "<rows><row><account>A</account>\n<row><account>B</account></row></row></rows>";
  assert.match((await readText(nested)).rows[0].refused, /line 2 is inside this one/);
});
