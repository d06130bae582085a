import type { Command } from "../actor/command.ts";
import type { StepRecord } from "../actor/progress.ts";
import { kindOf } from "../actor/step.ts";
import type { Turn } from "../actor/turn.ts";

/**
 * Whether a command that has started can still be superseded. It can between two attempts, and as long as it has let
 * nothing out: no step has done anything, and none may be doing anything now. `turn` is its turn, if it has one.
 */
export function mayBeWithdrawn({ notes, steps }: Command, turn: Turn | undefined): boolean {
  if (notes?.batch !== undefined || notes?.cancelled) return false;
  if (notes?.retry !== undefined) return !steps?.some(({ acceptedBy }) => acceptedBy !== undefined);
  if (notes?.sent || steps?.some(hasLetOut)) return false;
  return turn === undefined || (turn.phase === "waiting" && !isUncertain(turn));
}

/** Whether a turn has an attempt out, or has had one that was never answered. */
export function isUncertain(turn: Turn | undefined): boolean {
  return turn?.openSteps.some(({ work }) => work?.uncertain) ?? false;
}

function hasLetOut({ name, open, acceptedBy }: StepRecord): boolean {
  const kind = kindOf(name);
  if (kind === "sleep") return false;
  return kind === "call" || !open || acceptedBy !== undefined;
}
