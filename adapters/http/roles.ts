import { createHash, timingSafeEqual } from "node:crypto";
import { UsageError } from "../../runtime/base/errors.ts";
import { HttpError } from "./http_error.ts";

/** Who is asking. */
export type Role = "operator" | "viewer" | "publisher" | "device";

/** The token that gives each role. A role with none cannot be had. */
export type Tokens = { readonly [Name in Role]?: string | undefined };

/** What a request does, and the roles that may do it. */
const POWERS = {
  "send commands and signals": ["operator", "publisher"],
  "read actors": ["operator", "publisher", "viewer"],
  // A request's id can be guessed, so a publisher with this power could answer in a switch's place.
  "complete requests": ["operator", "device"],
  "look at the nodes": ["operator", "viewer"],
  "steer and repair": ["operator"],
} satisfies Record<string, Role[]>;

/** Something that only some roles may do. */
export type Power = keyof typeof POWERS;

/** Gives the role of whoever sent a request, or `undefined` if it has none. */
export type RoleOf = (request: Request) => Role | undefined;

/** The tokens that are set. It refuses one that no header could carry, or that two roles share. */
export function checkTokens(tokens: Tokens, whereOf: (role: Role) => string): [Role, string][] {
  const given = Object.entries(tokens).filter(([, token]) => token) as [Role, string][];
  for (const [role, token] of given) {
    if (!["operator", "viewer", "publisher", "device"].includes(role)) {
      throw new UsageError(`there is no role ${role}: there are operator, viewer, publisher and device`);
    }
    if (typeof token !== "string" || !/^[\x21-\x7e]+$/.test(token)) {
      throw new UsageError(`the HTTP token must be ASCII with no spaces, to fit in a header: change ${whereOf(role)}`);
    }
    const [first] = given.find(([, other]) => other === token)!;
    if (first !== role) throw new UsageError(`the ${first} and the ${role} have one token: change ${whereOf(role)}`);
  }
  return given;
}

/** Tells roles by the token in the `Authorization` header. */
export function roleByToken(tokens: readonly [Role, string][]): RoleOf {
  // Digests have one length, so the comparison takes the same time whatever was offered.
  const digest = (text: string): Uint8Array => createHash("sha256").update(text).digest();
  const known = tokens.map(([role, token]) => ({ role, wanted: digest(token) }));
  return (request) => {
    const offered = digest(/^Bearer +(\S+)$/i.exec(request.headers.get("authorization") ?? "")?.[1] ?? "");
    return known.filter(({ wanted }) => timingSafeEqual(offered, wanted))[0]?.role;
  };
}

/** Refuses someone who has no role. */
export function requireRole(role: Role | undefined): Role {
  if (role) return role;
  const message = "this needs the header Authorization: Bearer TOKEN, with the node's HTTP token";
  throw new HttpError("unauthorized", message, { "WWW-Authenticate": 'Bearer realm="linefinder"' });
}

/** Refuses a role that lacks a power. */
export function requirePower(role: Role, power: Power): void {
  const allowed: readonly Role[] = POWERS[power];
  if (allowed.includes(role)) return;
  throw new HttpError("forbidden", `the role ${role} may not ${power}: that needs the role ${allowed.join(" or ")}`);
}

/** Keeps other sites' pages out. One can send requests to any address, which `Origin` and `Sec-Fetch-Site` give away. */
export function refuseOtherSites({ headers, url }: Request): void {
  const origin = headers.get("origin");
  const site = headers.get("sec-fetch-site");
  const host = headers.get("host") ?? new URL(url).host;
  const foreign = site === null
    ? origin !== null && !(URL.canParse(origin) && new URL(origin).host === host)
    : site !== "same-origin" && site !== "none";
  if (foreign) throw new HttpError("forbidden", "requests from another site's pages are refused");
}
