/** Each reader is given sound files with random damage. It must give rows or a clear error, and never crash. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { open } from "node:fs/promises";
import { test } from "node:test";
import fc from "fast-check";
import { readDelimited } from "../../adapters/sources/delimited.ts";
import { readJsonRecords } from "../../adapters/sources/json_records.ts";
import { Notices } from "../../adapters/sources/notices.ts";
import { readWorkbook } from "../../adapters/sources/workbook/read_workbook.ts";
import { readXmlRecords } from "../../adapters/sources/xml_records.ts";
import { scratch } from "./reading.ts";
import { formatted, sheet, workbookParts, zip } from "./workbooks.ts";

const SEED = 20261224;
const OPTIONS = { columns: ["account"], encoding: "utf-8" };

/** Texts that are `sound` but for a few cuts and insertions. */
function damaged(sound: string, pieces: string[]) {
  const change = fc.tuple(fc.integer({ min: 0, max: 9999 }), fc.nat(3), fc.constantFrom("", ...pieces));
  return fc.array(change, { minLength: 1, maxLength: 3 }).map((changes) =>
    changes.reduce((text, [place, cut, piece]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + piece + text.slice(at + cut);
    }, sound)
  );
}

/** The rows and notices, or `undefined` after a clear error. */
async function outcome(reader, content: Buffer, { chunkBytes = Infinity, file = undefined } = {}) {
  async function* bytes() {
    for (let at = 0; at < content.length; at += chunkBytes) yield content.subarray(at, at + chunkBytes);
  }
  const told: string[] = [];
  const notices = new Notices((notice) => told.push(notice));
  try {
    const rows = (await Array.fromAsync(reader({ bytes, notices, file, setProgress() {} }, OPTIONS))).flat();
    for (const { values, columns, refused } of rows) {
      assert.ok(values.every((value) => value === null || typeof value === "string"));
      assert.ok(refused !== undefined || values.length === columns.length);
    }
    notices.end();
    return { rows, told };
  } catch (error) {
    if (error.name !== "UsageError") throw error;
    return undefined;
  }
}

const TEXTS = [
  [readDelimited, 'account,a,b\nA1,"x\ny",\\N\nA2,"p""q",福\r\nA3,1,2\n', ['"', ",", "\n", "\r", "\t", " ", "'", "\0"]],
  [readJsonRecords, '{"account":"A1","a":[1.0,{"b":null}]}\n{"account":"\\"福"}\n', [...'{}[]",:\\\n1']],
  [readJsonRecords, '[{"account":"A1","a":[1.0,{"b":"\\\\"}]},\n{"account":"\\"福"}]', [...'{}[]",:\\\n1']],
  [
    readXmlRecords,
    '<l><o n="1"><c><account>A1</account></c><t>a</t><t>b<i>福</i></t></o><o><c account="A2"/></o></l>',
    ["<a/>", '<c x="1"/>', "<account>B</account>", "<o/>", "<![CDATA[x]]>", "&#10;", "text", "<"],
  ],
];
for (const [reader, sound, pieces] of TEXTS) {
  test(`damaged ${sound.slice(0, 9)}… is read alike wherever its chunks end (seed ${SEED})`, async () => {
    let loaded = 0;
    const readsAlike = async (text, chunkBytes) => {
      const whole = await outcome(reader, Buffer.from(text));
      if (whole?.rows.length > 0) loaded++;
      assert.deepEqual(await outcome(reader, Buffer.from(text), { chunkBytes }), whole);
    };
    const property = fc.asyncProperty(damaged(sound, pieces), fc.integer({ min: 1, max: 20 }), readsAlike);
    await fc.assert(property, { seed: SEED, numRuns: 250 });
    assert.ok(loaded > 5);
  });
}

test(`whatever quotes stray into a list, each row is read or named (seed ${SEED})`, async () => {
  const note = fc.constantFrom("x", "", '"late', 'dish 24"', '"Gold" plan', '"', '"a,b"', '""');
  const accounted = async (notes) => {
    const text = `account,a,b\n${notes.map(([a, b], i) => `A${i + 2},${a},${b}\n`).join("")}`;
    const { rows, told } = await outcome(readDelimited, Buffer.from(text));
    const messages = [...told, ...rows.map((row) => row.refused)].join();
    const ranges = [...messages.matchAll(/lines (\d+) to (\d+)/g)];
    for (let line = 2; line < notes.length + 2; line++) {
      const isRead = rows.some((row) => row.line === line && (row.refused || row.values[0] === `A${line}`));
      assert.ok(isRead || ranges.some(([, first, last]) => line >= Number(first) && line <= Number(last)), text);
    }
  };
  await fc.assert(fc.asyncProperty(fc.array(fc.tuple(note, note), { maxLength: 6 }), accounted), {
    seed: SEED,
    numRuns: 400,
  });
});

test(`a damaged workbook gives rows or a clear error, and no other rows in silence (seed ${SEED})`, async () => {
  using folder = scratch();
  const shared = { xml: '<c r="A2" t="s"><v>0</v></c>' };
  const cells = sheet([["account", "v"], [shared, formatted(46085.5)], ["A2", {
    xml: '<c t="d"><v>2026-03-04T01:00</v></c>',
  }]]);
  const parts = workbookParts({ Sheet1: cells }, { strings: ["<r><t>A1</t></r>"], formats: ["[h]:mm;@"] });
  const readBytes = async (content) => {
    const file = await open(folder.write("a.xlsx", content));
    return await outcome(readWorkbook, content, { file }).finally(() => file.close());
  };
  const pieces = ["9", "-", "E999", "ZZZZ", "[", ";", "<c/>", "<row/>", "<v>x</v>", "<si/>", "<"];
  const change = fc.constantFrom(...Object.keys(parts)).chain((name) =>
    damaged(parts[name], pieces).map((text) => ({ [name]: text }))
  );
  const survives = async (changed) => {
    await readBytes(zip({ ...parts, ...changed }));
  };
  await fc.assert(fc.asyncProperty(change, survives), { seed: SEED, numRuns: 80 });

  const sound = zip(parts);
  const expected = await readBytes(sound);
  assert.equal(expected.rows.length, 2);
  const sameOrRefused = async (place, bit) => {
    const content = Buffer.from(sound);
    content[place] ^= 1 << bit;
    const found = await readBytes(content);
    if (found?.told.length === 0) assert.deepEqual(found, expected);
  };
  await fc.assert(fc.asyncProperty(fc.nat(sound.length - 1), fc.nat(7), sameOrRefused), { seed: SEED, numRuns: 80 });
});
