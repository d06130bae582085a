import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { keys, line } from "../operations/exchange.ts";
import { until } from "../support/until.ts";
import { MARKUP, openConsole, VIEWER_TOKEN } from "./open_console.ts";

const parcel = defineActor({
  type: "parcel",
  history: "1 day",
  state: () => ({ status: "new", label: "" }),
  commands: {
    set: (ctx, fields: object) => void Object.assign(ctx.state, fields),
    async ship(ctx) {
      await ctx.run("weigh", () => ({ grams: 450 }));
      await ctx.waitFor("pickup");
    },
  },
});

const ACTORS = { actors: [line, parcel] };

async function search({ page }: Awaited<ReturnType<typeof openConsole>>, text: string) {
  await page.getByLabel("Search", { exact: true }).fill(text);
  await page.keyboard.press("Enter");
}

test("a type is found, browsed and filtered, and a key of it is followed, cancelled and edited", async () => {
  await using ui = await openConsole(undefined, ACTORS);
  const { exchange: { client }, page, sees, press } = ui;
  const row = (name: RegExp) => page.getByRole("row", { name }).waitFor();
  const rows = (count: number) =>
    until(`${count} rows`, async () => await page.locator("#actors tbody tr").count() === count);
  await Promise.all(
    keys(30).map((key, at) => client.call(parcel, key, "set", { status: at % 2 ? "paid" : "new", label: MARKUP })),
  );
  await client.call(line, "k1", "note", 1);
  await client.send(parcel, "k21", "ship", undefined, { id: "tour-7" });

  await search(ui, "Parcel");
  await sees("Keys of parcel");
  await rows(25);
  await press("Next");
  await rows(5);
  assert.equal(await page.locator("main img").count(), 0);
  await page.getByLabel("State has").fill("paid");
  await press("Filter");
  await sees(/write a condition as PATH=VALUE/);
  await page.getByLabel("State has").fill("status=paid");
  await page.getByLabel("Key starts with").fill("k2");
  await press("Filter");
  await rows(5);
  await press("Count");
  await sees("5 keys");
  await page.getByLabel("Waits for the signal").fill("pickup");
  await press("Filter");
  await rows(1);

  await search(ui, "k1");
  await row(/k1 a key of line a stored state/);
  await row(/k1 a key of parcel a stored state/);
  await search(ui, " k21 ");
  await sees("waiting for the signal pickup");
  await row(/run weigh done .*"grams":450/);
  await row(/signal pickup waiting/);
  await press("Cancel ship");
  await press("Cancel the command");
  await sees("it has nothing to do");
  await row(/^ship cancelled/);
  await row(/^set done/);
  assert.equal(await page.getByRole("button", { name: /^Result of/ }).count(), 1);
  await press("Result of tour-7");
  assert.equal(JSON.parse(await page.getByLabel("JSON").inputValue()).code, "cancelled");
  await press("Back");

  const edit = async (text: string) => {
    await page.getByLabel("New state").fill(text);
    await press("Replace the state");
  };
  await press("Edit the state");
  await edit("{");
  await sees(/That is not JSON/);
  await edit('{"label": 89490200001234567891}');
  await sees(/would lose digits/);
  await client.call(parcel, "k21", "set", { status: "lost" });
  await edit('{"status": "stale", "label": ""}');
  await page.getByRole("dialog").getByRole("alert").getByText(/changed/).waitFor();
  assert.equal((await client.state(parcel, "k21")).status, "lost");
  await press("Back");
  await press("Edit the state");
  await edit('{"status": "found", "label": "a/b"}');
  await sees("Replaced the state.");
  assert.deepEqual(await client.state(parcel, "k21"), { status: "found", label: "a/b" });

  await page.getByRole("link", { name: "Actions", exact: true }).click();
  await row(/^edit parcel k21 .* operator/);
  await row(/^cancel parcel k21 .* operator/);
});

test("a viewer sees stacks and no button that changes anything, and a phone shows why a key waits and Pause", async () => {
  await using ui = await openConsole("sesame", ACTORS);
  const { exchange, exchange: { client }, page, sees, press } = ui;
  await exchange.device("north.1");
  await assert.rejects(client.call(line, "stuck", "refuse", "for good"));
  for (const text of [MARKUP, "next"]) await client.send(line, "stuck", "stumble", text);
  await client.send(line, "dialling", "dial", "north.1");
  await exchange.ask("pause", { type: "parcel" });
  const unlock = async (token: string) => {
    await page.getByRole("textbox", { name: /^Token/ }).fill(token);
    await press("Unlock");
    await page.getByRole("dialog").waitFor({ state: "detached" });
  };
  const visit = async (name: string, text: string) => {
    await page.getByRole("link", { name, exact: true }).click();
    await sees(text);
  };
  const buttons = () => page.locator("main").getByRole("button").allTextContents();
  await unlock(VIEWER_TOKEN);
  await sees("north.1");
  assert.deepEqual(await buttons(), []);
  await visit("Dead letters", "for good");
  assert.deepEqual(await buttons(), ["Filter", "Refresh"]);
  await search(ui, "stuck");
  await sees(/at .*stumble.*exchange\.ts:\d+/);
  await page.locator("summary", { hasText: "for good" }).filter({ visible: true }).click();
  await sees(/at .*refuse.*exchange\.ts:\d+/);
  assert.deepEqual([await buttons(), await page.locator("main img").count()], [[], 0]);

  await press("Viewing only");
  await unlock("sesame");
  await page.setViewportSize({ width: 360, height: 740 });
  const fits = async (locator: ReturnType<typeof page.locator>) => {
    await locator.filter({ visible: true }).first().waitFor();
    for (const each of await locator.filter({ visible: true }).all()) {
      const { x, width } = (await each.boundingBox())!;
      assert.ok(x >= 0 && x + width <= 360, `${await each.textContent()} lies from ${x} to ${x + width}`);
    }
    assert.equal(await page.evaluate("document.documentElement.scrollWidth"), 360);
  };
  await fits(page.getByRole("button", { name: "Pause line stuck" }));
  await fits(page.getByText(/^waiting to retry/));
  await visit("Actors", "Oldest mailboxes");
  await fits(page.getByText(/^waiting (to retry|for north)/));
  await visit("Overview", "Switches");
  await fits(page.getByRole("button", { name: /^Pause / }));
});
