import assert from "node:assert/strict";
import process from "node:process";
import { chromium } from "playwright-core";
import { startHttp } from "../../adapters/http/server.ts";
import { startExchange } from "../operations/exchange.ts";

export const MARKUP = '<img src=x onerror="document.title=1">&amp;#?';
export const VIEWER_TOKEN = "millet";

/** The console of a new node, open in Chromium. Disposing of it fails if the page threw or asked another site. */
export async function openConsole(token?: string, options = {}) {
  await using parts = new AsyncDisposableStack();
  const exchange = parts.use(await startExchange(1, options));
  const serve = (listen: string) =>
    startHttp({ listen, token, viewerToken: token && VIEWER_TOKEN, node: exchange.nodes[0]!.node, log() {} });
  let http = await serve("127.0.0.1:0");
  parts.defer(async () => await http[Symbol.asyncDispose]());
  const executablePath = process.env.CHROMIUM_BIN ?? "/usr/bin/chromium";
  const browser = await chromium.launch({ executablePath, args: ["--no-sandbox"] });
  parts.defer(() => browser.close());
  const page = await browser.newPage();
  const faults: string[] = [];
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(http.url) || faults.push(request.url()));
  parts.defer(() => assert.deepEqual(faults, []));
  await page.goto(http.url);
  const open = parts.move();
  return {
    exchange,
    page,
    sees: (text: string | RegExp) => page.getByText(text).filter({ visible: true }).first().waitFor(),
    press: (name: string) => page.getByRole("button", { name, exact: true }).last().click(),
    stopServing: () => http[Symbol.asyncDispose](),
    serveAgain: async () => void (http = await serve(new URL(http.url).host)),
    [Symbol.asyncDispose]: () => open.disposeAsync(),
  };
}
