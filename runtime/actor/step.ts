import type { Priority } from "../scheduling/priority.ts";
import type { Command } from "./command.ts";

/** What a turn asks a device. `name` is the same in every run of the command, and differs between its requests. */
export interface Step {
  readonly command: Command;
  readonly name: string;
  readonly subject: string;
  readonly body: string;
  readonly timeoutMs: number | undefined;
  /** Called once, and never before the step has been started. */
  settle(error: Error | undefined, answer?: unknown): void;
}

/** A step that has no result yet. */
export interface OpenStep {
  readonly step: Step;
  /** It waits for a commit, for an operator, for room at the switch, for an answer, or for its next attempt. */
  readonly stage: "held" | "paused" | "queued" | "sent" | "resting" | "over";
  promote(priority: Priority): void;
  abandon(): void;
}
