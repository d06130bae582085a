import assert from "node:assert/strict";
import type { MemoryServer } from "../../adapters/memory/memory_server.ts";
import { toText } from "../../runtime/base/text.ts";
import { FAN_OUT, type Line } from "./ledger.ts";
import { KEYS, type Outsiders } from "./outsiders.ts";

/** What a node that knows only the journal says at the end. */
export interface Ending {
  ledgers: Record<string, Line[]>;
  statuses: Record<string, string>;
}

/** Holds a finished simulation to the guarantees. */
export function check(outsiders: Outsiders, server: MemoryServer, ending: Ending) {
  checkReplies(outsiders, ending);
  checkState(outsiders, ending);
  checkOutcomes(outsiders, server, ending);
  checkRequests(outsiders, ending);
  for (const [msisdn, action] of outsiders.asked) {
    const wanted = action === "suspend" ? "suspended" : "active";
    assert.equal(outsiders.hlr.statusOf(msisdn), wanted, `the switch did not end as asked for ${msisdn}`);
    assert.equal(ending.statuses[msisdn], wanted, `the state did not end as asked for ${msisdn}`);
  }
}

/** Each ledger holds every sender's commands once, in the order in which they were sent. */
function checkState({ sent }: Outsiders, { ledgers }: Ending) {
  const wanted = Object.fromEntries(KEYS.map((key) => [key, [] as [string, number][]]));
  for (const { key, command, sender, number, onward } of sent) {
    if (command !== "refuse") wanted[key].push([sender, number]);
    if (command === "forward") wanted[onward!].push([`${sender} via ${key}`, number]);
    if (command === "scatter") wanted[onward!].push(...Array(FAN_OUT).fill([`${sender} via ${key}`, number]));
    if (command === "remind" || command === "postpone") wanted[key].push([`${sender} timer ${number}`, 0]);
  }
  const bySender = (lines: (Line | [string, number])[]) =>
    lines.toSorted(([a], [b]) => a < b ? -1 : a > b ? 1 : 0).map(([sender, number]) => `${sender}: ${number}`);
  for (const key of KEYS) {
    assert.deepEqual(bySender(ledgers[key]), bySender(wanted[key]), `${key} lacks, repeats or reorders a command`);
  }
}

/** Whatever anyone was told is still true at the end. */
function checkReplies({ sent, glimpses }: Outsiders, { ledgers }: Ending) {
  for (const { key, command, sender, number, reply } of sent) {
    if (reply === undefined || reply === "unavailable") continue;
    const run = ledgers[key].find((line) => line[0] === sender && line[1] === number)?.[2];
    assert.equal(reply, command === "refuse" ? "rejected" : run, `the reply to ${number} was never committed`);
  }
  for (const [key, lines] of glimpses) {
    assert.deepEqual(lines, ledgers[key].slice(0, lines.length), `a state of ${key} was shown and then lost`);
  }
}

/** Outcomes are stored at least once, so there may be copies; but each command has one, and it is the committed one. */
function checkOutcomes({ sent }: Outsiders, { streams }: MemoryServer, { ledgers }: Ending) {
  const texts = new Set(streams.out.messages.map(({ data }) => toText(data)));
  const outcomes = [...texts].map((text) => JSON.parse(text)).filter(({ key }) => KEYS.includes(key));
  assert.equal(new Set(outcomes.map(({ id }) => id)).size, outcomes.length, "a command has two outcomes");
  const done = outcomes.filter(({ status }) => status === "done").map(({ result }) => result);
  const runs = Object.values(ledgers).flat().map(([, , run]) => run);
  assert.deepEqual(done.sort(), runs.sort(), "the outcomes are not those of the committed runs");
  const refused = sent.filter(({ command }) => command === "refuse").map(({ number }) => number);
  const dead = streams.dead.messages.map(({ data }) => JSON.parse(JSON.parse(toText(data)).body).number);
  assert.deepEqual(dead.sort(), refused.sort(), "the dead letters are not the commands that failed");
  assert.equal(outcomes.length - done.length, refused.length, "a failure lacks its outcome");
}

/** A request has one id of its own and one sequence, which rises with its key's order. */
function checkRequests({ echoed }: Outsiders, { ledgers }: Ending) {
  const count = (name: (request: (typeof echoed)[number]) => string) => new Set(echoed.map(name)).size;
  const requests = count(({ number, step }) => `${number} ${step}`);
  assert.equal(count(({ id }) => id), requests, "requests and their ids do not pair up");
  assert.equal(count(({ number, step, sequence }) => `${number} ${step} ${sequence}`), requests, "a sequence changed");
  for (const key of KEYS) {
    const sequences = ledgers[key].flatMap(([sender, number]) =>
      echoed.find((request) => request.sender === sender && request.number === number)?.sequence ?? []
    );
    assert.ok(sequences.every((each, at) => at === 0 || each > sequences[at - 1]), `${key}'s sequences do not rise`);
  }
}
