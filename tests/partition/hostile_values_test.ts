import assert from "node:assert/strict";
import { test } from "node:test";
import { defineActor } from "../../mod.ts";
import { Bed, list, range } from "../support/bed.ts";

/** A type whose one command does whatever it is given. */
function doing(handler) {
  return defineActor({
    type: "odd",
    outcomes: true,
    retry: { attempts: 1 },
    state: () => ({}),
    commands: { run: handler },
  });
}

test("a batch whose options cannot be shown as text becomes a dead letter", async () => {
  const deep = JSON.parse("[".repeat(2_000) + "]".repeat(2_000));
  const options = [{ id: { toString: 1 } }, { priority: { toString: 1, valueOf: 1 } }, { at: [{ toString: 1 }] }, {
    id: deep,
  }];
  await using t = await Bed.start({ actors: [list] });
  const commands = options.map((own, serial) => [serial, "list", "k", "add", "1", own]);
  await t.publish("lf.in.0.v1", JSON.stringify({ v: 1, producer: "p", commands }));
  assert.equal(await t.client.call(list, "k", "add", 0), 1);
  assert.deepEqual(await t.codes(), options.map(() => "bad_header"));
});

test("an error that quotes field names of 250 kB is shortened, and later dead letters are stored", async () => {
  const name = '"'.repeat(250_000);
  const odd = doing(() => ({ [name]: { [name]: { [name]: NaN } } }));
  await using t = await Bed.start({ actors: [odd] });
  await t.client.send(odd, "a", "run");
  await t.client.send(odd, "b", "run");
  await t.advance("2s");
  const letters = await t.deadLetters();
  assert.deepEqual(letters.map(({ key, error }) => [key, error.message.length < 1_000]), [["a", true], ["b", true]]);
  assert.equal(t.stored("out").length, 2);
});

test("a value that is small in memory and vast as JSON is refused without being written out", async () => {
  const vast = range(100).reduce((inner) => [inner, inner], [] as unknown[]);
  class Disguised {
    toJSON = () => vast;
  }
  for (const handler of [() => vast, () => new Disguised(), (ctx) => void (ctx.state = vast)]) {
    const odd = doing(handler);
    await using t = await Bed.start({ actors: [odd] });
    await assert.rejects(t.client.call(odd, "k", "run"), { code: "too_large" });
  }
});

test("a state cannot change its form by a hidden toJSON", async () => {
  const odd = doing((ctx) => void (ctx.state.items = Object.assign([1], { toJSON: () => "other" })));
  await using t = await Bed.start({ actors: [odd] });
  await assert.rejects(t.client.call(odd, "k", "run"), { code: "rejected", message: /state\.items holds a toJSON/ });
});
