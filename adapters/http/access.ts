import { createHash, timingSafeEqual } from "node:crypto";
import type { MiddlewareHandler } from "hono";
import { UsageError } from "../../runtime/base/errors.ts";
import { quote } from "../../runtime/base/text.ts";
import { splitHostPort } from "../nats/host_port.ts";

/** Where HTTP is served, and who may use it. */
export interface HttpAccess {
  /** `HOST:PORT`. Port 0 takes a free one. */
  readonly listen: string;
  /** If given, every request for data needs it. An address that is not loopback cannot do without. */
  readonly token?: string | undefined;
}

const WHERE_TOKEN = "LINEFINDER_HTTP_TOKEN, or httpToken in the config file";

/** Refuses settings that would let other machines in without a token. Gives the address to bind. */
export function checkHttpAccess({ listen, token }: HttpAccess): { host: string; port: number } {
  const address = splitHostPort(listen);
  if (address === undefined) {
    throw new UsageError(`the HTTP address must be HOST:PORT, such as 127.0.0.1:8422, or off, but is ${quote(listen)}`);
  }
  if (token && !/^[\x21-\x7e]+$/.test(token)) {
    throw new UsageError(`the HTTP token must be ASCII with no spaces, to fit in a header: change ${WHERE_TOKEN}`);
  }
  if (!token && !isLoopback(address.host)) {
    throw new UsageError(`other machines could reach HTTP on ${listen}, so it needs a token: set ${WHERE_TOKEN}`);
  }
  return address;
}

/**
 * Keeps other sites' pages out. One can send requests to loopback, which `Origin` and `Sec-Fetch-Site` give away, or
 * point its own name at loopback, which `Host` gives away. With a token any name will do, as proxies and scrapers need:
 * such a page does not have the token.
 */
export function sameSiteOnly(token: string | undefined): MiddlewareHandler {
  return async (c, next) => {
    const host = c.req.header("host") ?? "";
    if (!token && !isLoopback(host.replace(/:\d+$/, "").replace(/^\[(.*)\]$/, "$1"))) {
      const message = `without a token, only localhost and loopback addresses are served: set ${WHERE_TOKEN}`;
      return c.json({ code: "forbidden", message }, 403);
    }
    const origin = c.req.header("origin");
    const site = c.req.header("sec-fetch-site");
    // A link to the console may be followed from anywhere.
    const followed = c.req.method === "GET" && c.req.path === "/";
    const foreign = site === undefined
      ? origin !== undefined && URL.parse(origin)?.host !== host
      : site !== "same-origin" && site !== "none";
    if (foreign && !followed) {
      return c.json({ code: "forbidden", message: "requests from another site's pages are refused" }, 403);
    }
    return await next();
  };
}

/** Asks for the token, if there is one. */
export function tokenHoldersOnly(token: string | undefined): MiddlewareHandler {
  // Digests have one length, so the comparison takes the same time whatever was offered.
  const digest = (text: string): Uint8Array => createHash("sha256").update(text).digest();
  return async (c, next) => {
    const offered = /^Bearer +(\S+)$/i.exec(c.req.header("authorization") ?? "")?.[1] ?? "";
    if (!token || timingSafeEqual(digest(offered), digest(token))) return await next();
    const message = "this needs the header Authorization: Bearer TOKEN, with the node's HTTP token";
    return c.json({ code: "unauthorized", message }, 401, { "WWW-Authenticate": 'Bearer realm="linefinder"' });
  };
}

function isLoopback(host: string): boolean {
  return /^(localhost|::1|127(\.\d{1,3}){3})$/i.test(host);
}
