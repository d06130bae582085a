import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { test } from "node:test";
import { ACTIONS, DEPOSITS, misread, read, readText } from "./deposits.ts";
import { open, rowsOf, scratch, storedPlan, usage } from "./reading.ts";
import { formatted, sheet, workbook, workbookParts, zip } from "./workbooks.ts";

const HEADER = ["account", "v"];
const xml = (text) => ({ xml: text });

/** What these cells of one column are read as. */
async function valuesOf(cells, options = {}) {
  const { rows, notices } = await readText(workbook([HEADER, ...cells.map((each) => ["A", each])], options));
  return { values: rows.map(([, input]) => input.v), notices };
}

test("dates count from 1904 where the workbook says so, in either spelling", async () => {
  assert.deepEqual((await read(misread("libreoffice-1904.xlsx"))).rows, [["A1", { due: "2026-03-04" }]]);
  for (const [from1904, date] of [["1", "2026-03-04"], ["true", "2026-03-04"], ["false", "2022-03-03"]]) {
    assert.deepEqual((await valuesOf([formatted(44623)], { formats: [14], from1904 })).values, [date]);
  }
});

test("the first days of 1900 are counted as the workbook's writer counts them", async () => {
  const parts = workbookParts({ Sheet1: sheet([HEADER, ["A", formatted(2)]]) }, { formats: [14] });
  for (const [writer, v] of [["xl", "1900-01-02"], ["Calc", "1900-01-01"]]) {
    const main = parts["xl/workbook.xml"].replace("<workbookPr", `<fileVersion appName="${writer}"/>$&`);
    assert.deepEqual((await readText(zip({ ...parts, "xl/workbook.xml": main }))).rows, [["A", { v }]]);
  }
});

test("every minute of a day is read exactly, from the 15 digits that LibreOffice stores", async () => {
  const { rows } = await read(misread("libreoffice-times.xlsx"));
  assert.deepEqual(rows.map(([, { due }]) => due), ["2026-03-04T02:00:00", "2026-03-04T17:30:00"]);
  // Clocks in Europe skip an hour on this day.
  const minutes = Array.from({ length: 1439 }, (_, i) => i + 1);
  const cells = minutes.map((minute) => formatted((46110 + minute / 1440).toPrecision(15)));
  const expected = minutes.map((minute) => new Date(Date.UTC(2026, 2, 29, 0, minute)).toISOString().slice(0, 19));
  assert.deepEqual((await valuesOf(cells, { formats: [22] })).values, expected);
});

test("dates, times and durations are read as the kind that the sheet shows", async () => {
  const { rows, notices } = await read(misread("formats.xlsx"));
  const numbers = ["1234.5", "1234.5", "1234.5", "0.15", "591", "0.00001234", "0.3", "1E+16", "9995910000001"];
  const times = [...Array(13).fill("2026-03-04"), "09:30:00", "36:00:00"];
  assert.deepEqual(rows.map(([, { v }]) => v), [...times, ...numbers, "9.995910000001E+17", "true"]);
  assert.match(notices.join("\n"), /^cell B21: zeros .*\ncell B24: .*15 digits.*\nalso cell B26: [^\n]*$/);

  const cases = [
    [20, 0.75, "18:00:00"],
    [20, 46085.75, "2026-03-04T18:00:00"],
    [46, 2.5, "60:00:00"],
    ["[mm]:ss", -0.0625, "-01:30:00"],
    ["mm:ss.0", 1.5 / 86400, "00:00:01.500"],
    [31, 46085, "2026-03-04"],
    [55, 0.5, "12:00:00"],
    [14, 1, "1900-01-01"],
    [14, 61, "1900-03-01"],
    [14, 9995910000001, "9995910000001"],
    ['0 "days"', 3, "3"],
  ];
  const cells = cases.map(([, value], index) => formatted(value, index));
  const { values } = await valuesOf(cells, { formats: cases.map(([format]) => format) });
  assert.deepEqual(values, cases.map(([, , text]) => text));
});

test("each way to store a value gives its text", async () => {
  const cases = [
    ['<c t="s"><v>0</v></c>', "a & b"],
    ['<c t="s"><v>1</v></c>', "東京"],
    ['<c t="s"><v>2</v></c>', "a\rb_x000D_"],
    ['<x:c t="inlineStr"><x:is><x:r><x:t><![CDATA[<a>]]></x:t></x:r></x:is></x:c>', "<a>"],
    ['<c t="str"><f>A1</f><v>text</v></c>', "text"],
    ['<c t="str"><f>""</f><v></v></c>', undefined],
    ['<c t="b"><v>0</v></c>', "false"],
    ['<c t="d"><v>2026-03-04T02:00:00</v></c>', "2026-03-04T02:00:00"],
    ["<c><v>7.0000000000000007E-2</v></c>", "0.07"],
    ["<c><v>9.99591E12</v></c>", "9995910000000"],
    ["<c><v>12345678901234567891</v></c>", "12345678901234567891"],
  ];
  const strings = [
    '<r><t xml:space="preserve">a </t></r>\n<r><t>&amp; b</t></r>',
    "<t>東京</t><rPh><t>トウキョウ</t></rPh>",
    "<t>a_x000D_b_x005F_x000D_</t>",
  ];
  const found = await valuesOf(cases.map(([text]) => xml(text)), { strings });
  assert.deepEqual(found, { values: cases.map(([, text]) => text), notices: [] });
});

test("a key with more digits than a spreadsheet keeps is refused", async () => {
  const { rows } = await readText(workbook([HEADER, [xml("<c><v>8.98600123456789E19</v></c>"), 1]]));
  assert.match(rows[0].refused, /rounded/);
});

test("a chart, an empty template and a note at the side do not keep the rows from loading", async () => {
  const one = { rows: [["A1", { v: "1" }]], notices: [] };
  assert.deepEqual(await read(misread("chart-sheet.xlsx")), one);
  assert.deepEqual(await read(misread("empty-second-sheet.xlsx")), one);
  await assert.rejects(read(misread("chart-sheet.xlsx"), { ...DEPOSITS, sheet: "2" }), usage(/"Chart" is a chart/));
  const { rows, notices } = await read(misread("sidenote.xlsx"));
  assert.deepEqual(rows, [["A1", { v: "1" }], ["A2", { v: "1" }]]);
  assert.match(notices.join("\n"), /^cell D2: .*no name[^\n]*$/);
});

test("hidden rows and formulas with no result are named", async () => {
  const filtered = await read(misread("filtered.xlsx"), ACTIONS);
  assert.equal(filtered.rows.length, 3);
  assert.match(filtered.notices.join("\n"), /^row 3: .*hidden[^\n]*$/);
  const formula = await read(misread("uncalculated-formula.xlsx"));
  assert.deepEqual(formula.rows, [["A1", { amount: "5" }]]);
  assert.match(formula.notices.join("\n"), /^cell C2: a formula has no stored result[^\n]*$/);
});

test("whatever else differs from what the sheet shows is named, in a few lines however often it comes", async () => {
  const errors = Array(100).fill(["A", xml('<c t="e"><v>#N/A</v></c>')]);
  const extras = {
    before: '<cols><col min="2" max="2" hidden="true"/></cols>',
    after: '<mergeCells><mergeCell ref="A1:B1"/><mergeCell ref="B3:B4"/></mergeCells>',
  };
  const sheets = { Rest: sheet([["B", 2]]), List: sheet([["Title"], HEADER, ...errors, HEADER], extras) };
  const { rows, notices } = await readText(zip(workbookParts(sheets)));
  assert.equal(rows.length, 100);
  const expected = [
    /^only sheet "List" is read.*"Rest"/,
    /^row 1: .*above the header/,
    /^column B: a hidden column/,
    /^cell B3: the error "#N\/A"/,
    /^row 103: the header is repeated/,
    /^cells B3:B4: merged/,
    /^also cell B4, .*cell B23 and 79 more: the error/,
  ];
  assert.equal(notices.length, expected.length);
  expected.forEach((pattern, index) => assert.match(notices[index], pattern));
});

test("rows are as wide as the header's names, however far out a cell stands", async () => {
  await using source = await open(misread("stray-cell.xlsx"), { columns: ["account"] });
  const rows = await rowsOf(source, await source.plan());
  assert.deepEqual([rows.length, rows[0].values], [5000, ["1", "591"]]);
  const far = (row, text) => xml(`<c r="XFD${row}" t="str"><v>${text}</v></c>`);
  const last = '<row r="1048576"><c><v>7</v></c><c r="XFD1048576"><v>8</v></c></row>';
  assert.deepEqual((await readText(workbook([["account", far(1, "far")], last]))).rows, [["7", { far: "8" }]]);
});

test("a sheet comes in batches, with progress, and resumes after any row", async () => {
  using folder = scratch();
  const strings = Array.from({ length: 4000 }, (_, i) => `<t>A${i}</t>`);
  const cells = strings.map((_, i) => [xml(`<c t="s"><v>${i}</v></c>`), i]);
  await using source = await open(folder.write("a.xlsx", workbook([HEADER, ...cells], { strings })), {
    columns: ["account"],
  });
  const plan = await storedPlan(source);
  const batches = await Array.fromAsync(source.read(plan));
  assert.ok(batches[0].progress < plan.size);
  assert.equal(batches.at(-1).progress, plan.size);
  const rows = batches.flatMap((batch) => batch.rows);
  assert.deepEqual(rows.map((row) => row.values), strings.map((_, i) => [`A${i}`, `${i}`]));
  assert.deepEqual(await rowsOf(source, plan, 3000), rows.slice(3000));
});

test("rows that share a long text come a few at a time", async () => {
  using folder = scratch();
  const rows = Array(200).fill(["A", xml('<c t="s"><v>0</v></c>')]);
  const path = folder.write("a.xlsx", workbook([HEADER, ...rows], { strings: [`<t>${"x".repeat(30_000)}</t>`] }));
  await using source = await open(path, { columns: ["account"] });
  const batches = await Array.fromAsync(source.read(await source.plan()), (batch) => batch.rows.length);
  assert.ok(Math.max(...batches) < 20);
  assert.equal(batches.reduce((a, b) => a + b), 200);
});

test("a workbook past a limit is refused, with the limit", async () => {
  const content = sheet([HEADER, ["A", 1]]);
  const withSheet = (part) => readText(zip(workbookParts({ Sheet1: part })));
  await assert.rejects(withSheet({ content, size: 3e9 }), usage(/unpacks to 2862 MiB, over the limit of 2048 MiB/));
  await assert.rejects(withSheet({ content, size: 1e8 }), usage(/500 times its packed size/));
  const strings = { ...workbookParts({ Sheet1: content }), "xl/sharedStrings.xml": { content: "<sst/>", size: 3e8 } };
  await assert.rejects(readText(zip(strings)), usage(/sharedStrings.xml unpacks .* 256 MiB/));
  const runs = `<r><t>${"x".repeat(1000)}</t></r>`.repeat(1100);
  for (const long of [`<t>${"x".repeat(2e6)}</t>`, runs]) {
    await assert.rejects(readText(workbook([HEADER], { strings: [long] })), usage(/cell over the limit of 1048576/));
  }
  await assert.rejects(withSheet("<a>".repeat(200)), usage(/nested more than 100/));
  const { rows } = await readText(workbook([HEADER, ["A", "x".repeat(70_000)], ["B", 1]]));
  assert.deepEqual(rows, [{ line: 2, refused: "v is longer than 65536 characters" }, ["B", { v: "1" }]]);
});

test("a damaged sheet is refused before its first row is given", async () => {
  using folder = scratch();
  const content = sheet([HEADER, ...Array(10_000).fill(["A", 1])]);
  for (const [part, cause] of [[{ checksum: 1 }, /checksum/], [{ size: 400_000 }, /larger than the archive says/]]) {
    const path = folder.write("a.xlsx", zip(workbookParts({ Sheet1: { content, ...part } })));
    await using source = await open(path, { columns: ["account"] });
    await assert.rejects(source.plan(), usage(cause));
  }
  await assert.rejects(valuesOf([xml('<c t="s"><v>9</v></c>')]), usage(/text of cell B2 is missing/));
  assert.match((await valuesOf([formatted(46085)])).notices.join(), /^cell B2: the number format is missing/);
  await assert.rejects(readText(zip({ "list.csv": "account\nA" })), usage(/not a readable \.xlsx.*unzip it/));
});

test("parts are found however a writer spells and packs them", async () => {
  const content = Buffer.from(`\uFEFF${sheet([HEADER, ["福", 1]])}`, "utf16le");
  const parts = Object.entries(workbookParts({ Sheet1: { content, stored: true } }));
  const respelled = parts.map(([name, part]) => [name.toUpperCase().replaceAll("/", "\\"), part]);
  assert.deepEqual((await readText(zip(Object.fromEntries(respelled)))).rows, [["福", { v: "1" }]]);
});
