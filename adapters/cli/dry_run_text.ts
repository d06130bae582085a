import type { RowBody } from "../../runtime/jobs/load_policy.ts";

/** The line of JSON that a dry run prints for a command. */
export function commandLine({ key, command, body, issuedAt }: RowBody): string {
  const time = issuedAt === undefined ? "" : `,"issuedAt":${JSON.stringify(new Date(issuedAt))}`;
  return `{"key":"${escaped(key)}","command":"${escaped(command)}","input":${body}${time}}\n`;
}

/** The inside of a JSON string. Keys and commands seldom need escapes, and looking costs less than `JSON.stringify`. */
function escaped(text: string): string {
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code < 0x20 || code > 0x7e || code === 0x22 || code === 0x5c) return JSON.stringify(text).slice(1, -1);
  }
  return text;
}
