import assert from "node:assert/strict";
import { test } from "node:test";
import { DEFAULT_LIMITS } from "../../runtime/base/limits.ts";
import { seededRandom } from "../../runtime/base/random.ts";
import { Bed, list, range } from "../support/bed.ts";

// In the last, a message takes longer than nodes overlap, as it does when a process or the server gets no processor.
for (const [seed, mostLatencyMs] of [[0, 3], [3, 3], [10, 3], [1, 60]]) {
  test(`plain calls and gets are answered, and no call runs twice, while nodes join and leave (seed ${seed})`, async () => {
    await using t = await Bed.start({ actors: [list], limits: { leaseMs: DEFAULT_LIMITS.leaseMs } }, 4);
    const random = seededRandom(seed);
    const slow = ({ broker }) => broker.faults = { latencyMs: () => random() * mostLatencyMs };
    slow(t.running!);
    const answers = t.hear("answers.>");
    let sent = 0;
    let sending = true;
    const send = () => {
      const key = `k${sent % 8}`;
      t.world.broker.publish(`lf.call.list.${key}.add`, String(sent), undefined, `answers.call.${sent}`);
      t.world.broker.publish(`lf.get.list.${key}`, "", undefined, `answers.get.${sent}`);
      sent++;
      if (sending) t.world.clock.after(3, send);
    };
    send();
    const [first, second] = [await t.join(slow), await t.join(slow)];
    await t.advance(200);
    await t.pacer.drive(t.running!.node.stop());
    t.running = undefined;
    await t.pacer.drive(first.node.stop());
    await t.advance(200);
    sending = false;
    await t.advance("3s");
    assert.equal(second.node.partitions.size, 4);
    const answered = new Set(answers.filter(({ headers }) => headers === undefined).map(({ subject }) => subject));
    const missing = range(sent).flatMap((n) => [`answers.call.${n}`, `answers.get.${n}`]).filter((x) =>
      !answered.has(x)
    );
    assert.deepEqual(missing, []);
    const stored = await Promise.all(range(8).map((n) => t.client.state(list, `k${n}`)));
    assert.deepEqual(stored.flat().sort((a, b) => a - b), range(sent));
  });
}
