/**
 * The arguments with which `/bin/sh` runs a program that ends with this process. Give it a pipe for standard input.
 *
 * A killed parent runs no clean-up, but the kernel closes its pipes. So a subshell waits for the end of that input, and
 * then signals the program that the shell has become, and wakes it if it is frozen. The subshell stays in the program's
 * process group, which keeps the id from reuse. It listens on descriptor 9, since 3 may be a channel to the parent.
 */
export function tethered(command: readonly string[], signal: "TERM" | "KILL"): string[] {
  const script = `exec 9<&0
(read -r _ <&9; kill -${signal} $$; kill -CONT $$) >/dev/null 2>&1 &
exec "$@" 9<&- </dev/null`;
  return ["-c", script, "sh", ...command];
}
