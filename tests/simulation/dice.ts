import { seededRandom } from "../../runtime/base/random.ts";

/** Every choice of one simulation. */
export function dice(seed: number) {
  const random = seededRandom(seed);
  const between = (min: number, max: number) => min + Math.floor(random() * (max - min + 1));
  return {
    random,
    between,
    chance: (share: number) => random() < share,
    pick: <T>(choices: readonly T[]) => choices[between(0, choices.length - 1)],
  };
}

export type Dice = ReturnType<typeof dice>;
