import { sleep } from "../base/clock.ts";
import { CommandError } from "../base/errors.ts";
import { parseRecord } from "../base/json.ts";
import { exceeds } from "../base/text.ts";
import { NO_OVERRIDES, type Overrides } from "../node/settings.ts";
import type { World } from "../wire/world.ts";

/** The overrides of a namespace, and the number that rises with each change. It is 0 before the first. */
export interface StoredOverrides {
  readonly overrides: Overrides;
  readonly revision: number;
}

const DOCUMENT = "overrides";
/** Every node reads the document every second, and every status carries it. */
const DOCUMENT_BYTES = 128 * 1024;
const MOST_RACES = 50;

/** Reads the overrides from the namespace. */
export async function loadOverrides({ broker }: World): Promise<StoredOverrides> {
  const found = await broker.load(DOCUMENT);
  if (found === undefined) return { overrides: NO_OVERRIDES, revision: 0 };
  const { pools, switches, paused } = parseRecord<Overrides & { v: 1 }>(found.text, "the overrides document");
  return { overrides: { pools, switches, paused }, revision: found.revision };
}

/** Changes the overrides by compare-and-set, so that of two operators at the same moment neither undoes the other. */
export async function changeOverrides(world: World, change: (before: Overrides) => Overrides): Promise<Overrides> {
  for (let races = 0; races < MOST_RACES; races++) {
    const { overrides, revision } = await loadOverrides(world);
    const changed = change(overrides);
    const text = JSON.stringify({ v: 1, ...changed });
    if (exceeds(text, DOCUMENT_BYTES)) {
      const fix = "resume some keys, or pause their type instead";
      throw new CommandError("too_large", `pauses and limits would take over ${DOCUMENT_BYTES} bytes: ${fix}`);
    }
    if (await world.broker.save(DOCUMENT, text, revision)) return changed;
    await sleep(world.clock, world.random() * Math.min(200, 2 ** races));
  }
  throw new CommandError("unavailable", "others keep changing pauses and limits: try again");
}
