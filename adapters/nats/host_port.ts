import { UsageError } from "../../runtime/base/errors.ts";

/** Splits `HOST:PORT`, where an IPv6 host is in brackets. Gives `undefined` for any other text. */
export function splitHostPort(text: string): { host: string; port: number } | undefined {
  const [, ipv6, name, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text) ?? [];
  const host = ipv6 ?? name;
  return host !== undefined && Number(port) <= 65_535 ? { host, port: Number(port) } : undefined;
}

/** The same, but other text is refused. `what` names the setting in the error. */
export function parseHostPort(text: string, what: string): { host: string; port: number } {
  const address = splitHostPort(text);
  if (address !== undefined) return address;
  throw new UsageError(`${what} must be HOST:PORT with a port up to 65535, but is ${JSON.stringify(text)}`);
}

/** Whether a host is this machine's loopback. An IPv6 address may be in brackets. */
export function isLoopback(host: string): boolean {
  return /^(localhost|::1|127(\.\d{1,3}){3})$/i.test(host.replace(/^\[(.*)\]$/, "$1"));
}
