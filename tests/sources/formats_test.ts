import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import { fixture, load, loadText, usage } from "./reading.ts";

const ONE = { key: "01", command: "resume", input: { homeCity: "591" } };

test("JSON Lines keep each number as written, and a bad line costs one row", async () => {
  const rows = await loadText([
    '{"msisdn":"01","action":"resume","home_city":591,"note":null}',
    "",
    '{"ACTION":"resume","msisdn":2,"id":12345678901234567890,"owed":1.50,"tags":[1.0,true]}',
    "{broken",
    "1.5",
    '{"action":"resume"}',
    '{"msisdn":9.99591E+12,"action":"resume"}',
  ].join("\n"));
  assert.deepEqual(rows[0], ONE);
  assert.deepEqual(rows[1].input, { id: "12345678901234567890", owed: "1.50", tags: "[1.0,true]" });
  const refusals = rows.slice(2).map(({ line, refused }) => `${line} ${refused}`).join();
  assert.match(refusals, /^4 .*not valid JSON.*5 .*not a JSON object,6 .*no "msisdn",7 .*rounded/);
});

test("JSON that lacks a column is refused whole", async () => {
  await assert.rejects(loadText('[{"msisdn":"1"}]'), usage(/no column "action"/));
  await assert.rejects(loadText('{"phone":"1","action":"resume"}'), usage(/no column "msisdn"/));
});

test("XML rows are found as elements, as attributes and as mysql writes them", async () => {
  const documents = [
    "<a><made>now</made><b><u><MSISDN> 01 </MSISDN><action>resume</action><HomeCity><![CDATA[591]]></HomeCity></u></b></a>",
    '<n:rows xmlns:n="urn:n"><n:row msisdn="01" action="resume" home-city="5&#57;1"/></n:rows>',
    '<resultset><row><field name="msisdn">01</field><field name="action">resume</field>' +
    '<field name="home_city">591</field><field name="note" xsi:nil="true"/></row></resultset>',
  ];
  for (const xml of documents) assert.deepEqual(await loadText(gzipSync(xml)), [ONE]);
  assert.deepEqual(await loadText("<rows/>", {}, "rows.xml"), []);
});

test("XML is read in the encoding that it declares", async () => {
  const xml = '<?xml version="1.0" encoding="windows-1251"?><r><u msisdn="1" action="resume" city="\xdf"/></r>';
  assert.equal((await loadText(Buffer.from(xml, "latin1")))[0].input.city, "Я");
});

test("no XML row is passed over in silence", async () => {
  const row = '<u msisdn="1" action="resume"/>';
  const [first, second] = await loadText(`<r>\n<u action="resume"/>\n${row}</r>`);
  assert.deepEqual([first, second.key], [{ line: 2, refused: 'the row has no "msisdn"' }, "1"]);
  await assert.rejects(loadText(`<r>${row}\n<v msisdn="2"/></r>`), usage(/line 2: a key stands outside.*--record/));
  await assert.rejects(loadText(`<r>${row}</r>`, { record: "w" }), usage(/no element "w"/));
  await assert.rejects(loadText(`<r>${row}\n<u`), usage(/line 2: malformed XML/));
  await assert.rejects(loadText(`<r>${row}<u>${"x".repeat(2e6)}</u></r>`), usage(/longer than/));
  await assert.rejects(loadText(`<!DOCTYPE r [<!ENTITY e "1">]><r><u msisdn="&e;"/></r>`), usage(/undefined entity/));
});

test("a workbook gives the same commands as the clean file, gzipped or not", async () => {
  const clean = await load(fixture("as-saved/clean.csv"));
  assert.deepEqual(await load(fixture("notes-and-title.xlsx")), clean);
  assert.deepEqual(await loadText(gzipSync(readFileSync(fixture("notes-and-title.xlsx")))), clean);
});

test("a workbook with rows on two sheets asks for --sheet", async () => {
  const path = fixture("two-cities.xlsx");
  await assert.rejects(load(path), usage(/"Fuzhou", "Xiamen".*--sheet/));
  await assert.rejects(load(path, { sheet: "Putian" }), usage(/no sheet "Putian"/));
  for (const sheet of ["xiamen", "2"]) assert.equal((await load(path, { sheet }))[0].key, "0995920000003");
  await assert.rejects(loadText(readFileSync(path).subarray(0, 40)), usage(/not a readable \.xlsx/));
});
