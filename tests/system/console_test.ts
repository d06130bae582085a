import assert from "node:assert/strict";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { keys, line } from "../operations/exchange.ts";
import { runCli } from "../support/cli.ts";
import { until } from "../support/until.ts";
import { MARKUP, openConsole } from "./open_console.ts";

test("the overview follows a switch, and changes and undoes its limit and its pause", async () => {
  await using ui = await openConsole();
  const { exchange, page, sees, press } = ui;
  await sees("No request has been sent yet");
  const north = await exchange.device("north.1");
  await exchange.ask("set", { switch: "north.1", limits: { inFlight: 2 } });
  await Promise.all(keys(9).map((key) => exchange.client.send(line, key, "dial", "north.1")));
  await page.getByRole("row", { name: /north\.1 at its limit 2 \/ 2 7/ }).waitFor();

  await press("Limits north.1");
  await page.getByLabel("inFlight").fill("none");
  await press("Apply");
  await sees(/inFlight must be a whole number/);
  await page.getByLabel("inFlight").fill("5");
  await page.keyboard.press("Enter");
  await until("five requests", () => north.held.length === 5);
  assert.deepEqual((await exchange.ask("status")).overrides.switches, { "north.1": { inFlight: 5 } });

  await press("Pause north.1");
  await sees("Paused north.1 on 1 node.");
  await press("Undo north.1");
  await sees("Restored the limits");
  await page.getByRole("region", { name: "Switches" }).getByRole("button", { name: "Resume north.1" }).click();
  await sees("Nothing is paused");
  await until("all requests", () => north.held.length === 9);
  north.answer();
  await page.getByRole("row", { name: /^line 0 0 [\d.]+ 9 / }).waitFor();
  await page.locator("#throughput .u-legend").getByText(/^[\d.]+$/).first().waitFor();
});

test("an adaptive switch shows the limit that is in force, beside its ceiling and its rate", async () => {
  const limits = { adaptive: true, inFlight: 5_000, rate: 900, timeout: "1 hour" };
  await using ui = await openConsole(undefined, { switches: { "north.1": limits } });
  const { exchange, page } = ui;
  const north = await exchange.device("north.1");
  await Promise.all(keys(300).map((key) => exchange.client.send(line, key, "dial", "north.1")));
  const { switches } = await exchange.status(({ switches }) => switches[0]?.limitedBy === "adaptive");
  const { allowed } = switches[0]!;
  await until("that many requests", () => north.held.length === allowed);
  const name = `north.1 at its adaptive limit ${allowed} / ${allowed} adaptive up to 5,000, 900 a second`;
  await page.getByRole("row", { name }).waitFor();
});

test("a job shows its next start and its run's progress, and the run is paused, resumed and cancelled", async () => {
  const source = fileURLToPath(new URL("../fixtures/sources/notify_users_591.csv", import.meta.url));
  const monthly = { sources: [source], command: "suspend", cron: "0 9 1 1 *", outstanding: 100 };
  await using ui = await openConsole(undefined, { jobs: { monthly } });
  const { exchange, page, sees, press } = ui;
  await sees("Nothing has been loaded yet");
  await sees(/monthly starts next in/);
  const hlr = await exchange.device("hlr.*");
  const { run } = await exchange.client.call("job", "monthly", "start") as { run: string };
  let answered = 0;
  await until("300 answers", () => (answered += hlr.held.length, hlr.answer(), answered >= 300));
  await page.getByRole("row", { name: /^monthly-.* running [1-9]\d*% [1-9]/ }).waitFor();
  assert.match((await runCli(["status", "--nats", exchange.server.url])).stdout, /^monthly-.* \[#+-+\] \d+%/m);

  await press(`Pause ${run}`);
  await press(`Resume ${run}`);
  await press(`Cancel ${run}`);
  await press("Cancel the run");
  await page.getByRole("row", { name: /^monthly-.* cancelled/ }).waitFor();
});

test("a key is looked up and resumed by keyboard alone, and focus outlasts the refreshes", async () => {
  await using ui = await openConsole();
  const { exchange, page, sees } = ui;
  await exchange.client.call(line, MARKUP, "note", MARKUP);
  await exchange.client.call(line, MARKUP, "remind");
  await exchange.ask("pause", { type: "line", key: MARKUP });
  await exchange.client.send(line, MARKUP, "note", MARKUP);
  await sees("and 1 paused");

  await page.keyboard.press("/");
  await page.keyboard.type(MARKUP);
  await page.keyboard.press("Enter");
  for (const text of [`line ${MARKUP}`, "paused by an operator", "0 9 1 1 *"]) await sees(text);
  for (const key of ["Tab", "Tab"]) await page.keyboard.press(key);
  await exchange.client.send(line, MARKUP, "note", "second");
  await sees('"second"');
  await page.keyboard.press("Enter");
  await sees("it has nothing to do");
  assert.equal(await page.locator("main img").count(), 0);

  await exchange.client.send(line, MARKUP, "hang");
  await page.getByRole("link", { name: "Actors", exact: true }).click();
  await page.getByRole("region", { name: "Oldest mailboxes" }).getByRole("link", { name: MARKUP }).click();
  await sees(`line ${MARKUP}`);
});

test("dead letters are paged, filtered, retried and dropped, and their text stays text", async () => {
  await using ui = await openConsole();
  const { exchange, page, sees, press } = ui;
  const left = async () => (await exchange.ask("dead.list", { limit: 50 })).letters.length;
  await page.getByRole("link", { name: "Dead letters", exact: true }).click();
  await sees("There are no dead letters.");
  for (const key of keys(23)) await assert.rejects(exchange.client.call(line, key, "refuse", `${key}: ${MARKUP}`));
  await until("every letter", async () => await left() === 23);
  await press("Refresh");
  await sees(`k19: ${MARKUP}`);
  assert.equal(await page.locator("main img").count(), 0);
  await press("Next");
  await sees("Page 2");
  assert.equal(await page.locator("#letters tbody tr").count(), 3);

  await press("Retry k20");
  await sees("Retried 1 command.");
  await exchange.status(({ types }) => types.find(({ name }) => name === "line")!.failed === 24);
  await press("Previous");
  await press("Drop k0");
  await press("Back");
  await page.getByLabel("Only this key").fill("k1");
  await press("Filter");
  await press("Drop matching");
  await press("Drop");
  await sees("No dead letter matches.");
  await until("one letter fewer", async () => await left() === 22);
});

test("the page asks for the token, says when it is cut off, comes back, and keeps its theme", async () => {
  await using ui = await openConsole("sesame");
  const { page, sees, press } = ui;
  await page.getByRole("textbox", { name: /^Token/ }).fill("barley");
  await press("Unlock");
  await sees("That is not this node's token.");
  await page.getByRole("textbox", { name: /^Token/ }).fill("sesame");
  await press("Unlock");
  await sees(/^Live$/);

  await ui.stopServing();
  await sees(/Disconnected: the node does not answer/);
  await ui.serveAgain();
  await sees(/^Live$/);

  const background = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
  const light = await background();
  await page.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await background(), light);
  await press("Switch between light and dark");
  await page.reload();
  await sees(/^Live$/);
  assert.equal(await background(), light);
});
