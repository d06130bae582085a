import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { parse } from "csv-parse/sync";
import fc from "fast-check";
import { readDelimited } from "../../adapters/sources/delimited.ts";
import { fieldSplitter } from "../../adapters/sources/delimited_fields.ts";
import { Notices } from "../../adapters/sources/notices.ts";
import { fixture, load, loadText, usage } from "./reading.ts";

const SEED = 20261201;
const CLEAN = readFileSync(fixture("as-saved/clean.csv"), "utf8");
const COMMANDS = [
  { key: "9995910000001", command: "suspend", input: { cityName: "福州", homeCity: "591", userId: "591000001" } },
  { key: "9995910000002", command: "resume", input: { cityName: "福州", homeCity: "591", userId: "591000002" } },
  { key: "0995920000003", command: "suspend", input: { cityName: "厦门", homeCity: "592", userId: "592000003" } },
];
const bytes = (text) => Buffer.from(text, "latin1");

for (
  const name of ["clean.csv", "gbk-upper-case.csv", "pipes.dat", "spreadsheet-unicode.txt", "title-and-semicolons.csv"]
) {
  test(`${name} gives the clean commands`, async () => {
    assert.deepEqual(await load(fixture(`as-saved/${name}`)), COMMANDS);
  });
}

const SAVED = {
  "a sep= line": `sep=^\r\n${CLEAN.replaceAll(",", "^")}`,
  "old Mac line ends": CLEAN.replaceAll("\n", "\r"),
  "empty rows and stray spaces": CLEAN.replaceAll(",", " , ").replaceAll("\n", "\n\n,,,,\n"),
  "quotes round every field": CLEAN.replace(/[^,\n]+/g, ' "$&" '),
  "trailing delimiters": CLEAN.replaceAll("\n", ",,\n"),
  "a title that is the key's name": `MSISDN\n${CLEAN}`,
  "a second header": CLEAN.replace("厦门", `${CLEAN.split("\n")[0]}\n厦门`),
  "big-endian UTF-16 with no mark": Buffer.from(CLEAN, "utf16le").swap16(),
  "gzip in two members": Buffer.concat([gzipSync(CLEAN.slice(0, 9)), gzipSync(CLEAN.slice(9))]),
};
for (const [how, content] of Object.entries(SAVED)) {
  test(`a file with ${how} gives the clean commands`, async () => assert.deepEqual(await loadText(content), COMMANDS));
}

test("a rounded number is refused with its line", async () => {
  const [{ line, refused }] = await load(fixture("as-saved/refuse-rounded-number.csv"));
  assert.equal(line, 2);
  assert.match(refused, /9\.99591E\+12 was rounded by a spreadsheet/);
});

test("Windows-1252 is found however late its first accent comes, and is mentioned once", async () => {
  const notices = [];
  const content = bytes(`msisdn,action,city\n${"1,resume,Bonn\n".repeat(10_000)}2,resume,M\xe9rida \x80\n`);
  const rows = await loadText(content, { onNotice: (notice) => notices.push(notice) });
  assert.equal(rows.at(-1).input.city, "Mérida €");
  assert.equal(notices.length, 1);
  assert.match(notices[0], /rows\.csv: .*windows-1252.*--encoding/);
});

test("an encoding that cannot be told asks for --encoding", async () => {
  const content = bytes("msisdn,action,city\n1,resume,\xcc\xee\xf1\xea\xe2\xe0\n");
  await assert.rejects(loadText(content), usage(/unclear.*--encoding/));
  assert.equal((await loadText(content, { encoding: "windows-1251" }))[0].input.city, "Москва");
});

test("a malformed row is refused with its line, and the rows after it are read", async () => {
  const lines = ["msisdn,action,note", '1,resume,"two', 'lines"', '2,resume,"open', '3,resume,"fine"', "4,resume"];
  lines.push("5,resume,a,b", `6,resume,${"x".repeat(3e6)}`, '7,resume,5" disk', '8,resume,"open again', "9,resume,");
  const rows = await loadText(lines.join("\r\n"));
  assert.deepEqual(rows.map((row) => row.key ?? row.line), ["1", 4, "3", 6, 7, 8, "7", 10, "9"]);
  assert.deepEqual([rows[0].input.note, rows[6].input.note], ["two\nlines", '5" disk']);
  const causes = rows.map((row) => row.refused).join();
  assert.match(causes, /not closed.*has 2 fields.*has 4 fields.*longer than 1048576.*not closed/);
});

test("one damaged byte in UTF-8 costs one row", async () => {
  const rows = await loadText(Buffer.concat([Buffer.from(CLEAN), bytes("\xff,591,1,1,resume\n")]));
  assert.deepEqual(rows.slice(0, 3), COMMANDS);
  assert.match(rows[3].refused, /not valid text/);
});

test("a file that cannot be read says why and names the flag", async () => {
  await assert.rejects(loadText("phone,action\n1,resume"), usage(/no column "msisdn"; found "phone", "action".*--key/));
  await assert.rejects(loadText("msisdn,what\n1,resume"), usage(/no column "action".*--command-column/));
  await assert.rejects(loadText("msisdn:action\n1:resume"), usage(/--delimiter/));
  await assert.rejects(loadText("msisdn,action,User ID,user_id\n"), usage(/"User ID" and "user_id"/));
  await assert.rejects(loadText(""), usage(/empty/));
  await assert.rejects(loadText("x".repeat(3e6)), usage(/line 1: .*longer than/));
  await assert.rejects(loadText(gzipSync(CLEAN).subarray(0, 60)), usage(/cut short/));
  assert.equal((await loadText("msisdn:action\n1:resume", { delimiter: ":" }))[0].key, "1");
});

const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 12 });

test(`the fast path agrees with csv-parse on every line it takes (seed ${SEED})`, async () => {
  for (const delimiter of [",", "\t"]) {
    const splitter = await fieldSplitter(delimiter);
    let quoted = 0;
    const agrees = (line) => {
      const fast = splitter.simple(line);
      if (!fast) return;
      if (line.includes('"')) quoted++;
      assert.deepEqual(fast.map((cell) => cell.trim()), splitter.full(line).map((cell) => cell.trim()));
    };
    fc.assert(fc.property(text("a", "福", " ", '"', '""', '"a"', ",", "\t"), agrees), { seed: SEED, numRuns: 5000 });
    assert.ok(quoted > 100);
  }
});

test(`whole files agree with csv-parse wherever their chunks end (seed ${SEED})`, async () => {
  const cell = text("a", "福", '"', ",", "\n").map((s) => /[",\n]/.test(s) ? `"${s.replaceAll('"', '""')}"` : s);
  const table = fc.array(fc.tuple(cell, cell), { maxLength: 80, size: "max" });
  const agrees = async (rows, lineEnd, size) => {
    const csv = `id,a,b${lineEnd}${rows.map((row, i) => `${i},${row}${lineEnd}`).join("")}`;
    const all = Buffer.from(csv);
    async function* chunks() {
      for (let at = 0; at < all.length; at += size) yield all.subarray(at, at + size);
    }
    const read = await Array.fromAsync(
      readDelimited({ bytes: chunks, notices: new Notices(undefined) }, { columns: ["id"], encoding: "utf-8" }),
    );
    assert.deepEqual(read.flat().map((row) => row.values), parse(csv).slice(1));
  };
  const property = fc.asyncProperty(table, fc.constantFrom("\n", "\r\n"), fc.integer({ min: 1, max: 40 }), agrees);
  await fc.assert(property, { seed: SEED, numRuns: 40 });
});
