import type { Options } from "./options.ts";

/** The id that the runtime gives whatever has a position: a command, a delayed command or a dead letter. */
export function idAt(partition: number, position: number): string {
  return `${partition}-${position}`;
}

/** The id by which a command is shown: its sender's, if it has one. That of a retried dead letter is not its sender's. */
export function shownId(partition: number, position: number, { id, origin }: Options): string {
  return origin === undefined && id !== undefined ? id : idAt(partition, origin ?? position);
}
