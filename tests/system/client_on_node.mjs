// A user's program for Node, which is given the URL of NATS. It uses every method of the client, and ends by itself.
import assert from "node:assert/strict";
import { register } from "node:module";
import process from "node:process";

const HOOK = `export async function resolve(specifier, context, next) {
  const resolved = await next(specifier, context);
  if (/node_modules.(effect|xstate)./.test(resolved.url)) throw new Error("must not load " + specifier);
  return resolved;
}`;
register(`data:text/javascript,${encodeURIComponent(HOOK)}`);
await assert.rejects(import("xstate"), /must not load xstate/);
const { CommandError, connect, createIngress, TerminalError } = await import("linefinder/client");

async function all(items) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

const client = await connect({ nats: process.argv[2] });
const states = client.watch("note", "a");
assert.deepEqual((await states.next()).value, { text: "" });
assert.equal(await client.has("note", "a"), false);
assert.equal(await client.call("note", "a", "write", "één"), 3);
assert.deepEqual((await states.next()).value, { text: "één" });
await states.return();
await assert.rejects(client.call("note", "a", "erase"), (error) => error instanceof CommandError);

await client.send("note", "b", "dictate", undefined, { id: "first" });
await client.signal("note", "b", "text", "two");
assert.equal(await client.result("note", "b", "first"), "two");
assert.deepEqual(await client.state("note", "b"), { text: "two" });
assert.deepEqual(await all(client.list("note", { where: { text: "two" } })), [{ key: "b", state: { text: "two" } }]);
assert.equal(await client.count("note"), 2);
assert.deepEqual((await all(client.history("note", "b"))).map(({ id, status }) => [id, status]), [["first", "done"]]);

await client.send("note", "b", "dictate", undefined, { id: "second" });
assert.equal(await client.cancel("note", "b", "second"), true);
await assert.rejects(client.result("note", "b", "second"), { code: "cancelled" });
await assert.rejects(client.complete("no request", new TerminalError("no")), CommandError);

const handle = createIngress(client, { role: () => "publisher" });
const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: '"three"' };
const posted = await handle(new Request("http://localhost/actors/note/c/write", post));
assert.equal(await posted.json(), 5);
const events = (await handle(new Request("http://localhost/actors/note/c/events"))).body;
let text = "";
for await (const chunk of events.pipeThrough(new TextDecoderStream())) {
  text += chunk;
  if (text.includes("three")) break;
}
await client.close();
console.log(process.release.name, "Bun" in globalThis || "Deno" in globalThis ? "in name only" : "is served");
