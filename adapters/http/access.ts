import { UsageError } from "../../runtime/base/errors.ts";
import { quote } from "../../runtime/base/text.ts";
import { isLoopback, splitHostPort } from "../nats/host_port.ts";
import { HttpError } from "./http_error.ts";
import { checkTokens, type Role, roleByToken, type RoleOf } from "./roles.ts";

/** Where HTTP is served, and who may use it. With any token, every request for data needs one. */
export interface HttpAccess {
  /** `HOST:PORT`. Port 0 takes a free one. An address that is not loopback needs a token. */
  readonly listen: string;
  /** The operator's. */
  readonly token?: string | undefined;
  readonly viewerToken?: string | undefined;
  readonly publisherToken?: string | undefined;
  readonly deviceToken?: string | undefined;
}

/** Settings that have been checked. */
export interface Access {
  readonly host: string;
  readonly port: number;
  /** Whether there is no token, so that whoever is on this machine is an operator. */
  readonly open: boolean;
  readonly roleOf: RoleOf;
}

const SETTINGS: Readonly<Record<Role, string>> = {
  operator: "LINEFINDER_HTTP_TOKEN, or httpToken in the config file",
  viewer: "LINEFINDER_HTTP_VIEWER_TOKEN, or httpViewerToken in the config file",
  publisher: "LINEFINDER_HTTP_PUBLISHER_TOKEN, or httpPublisherToken in the config file",
  device: "LINEFINDER_HTTP_DEVICE_TOKEN, or httpDeviceToken in the config file",
};

/** Refuses settings that would let other machines in without a token. */
export function checkHttpAccess({ listen, token, viewerToken, publisherToken, deviceToken }: HttpAccess): Access {
  const address = splitHostPort(listen);
  if (address === undefined) {
    throw new UsageError(`the HTTP address must be HOST:PORT, such as 127.0.0.1:8422, or off, but is ${quote(listen)}`);
  }
  const given = { operator: token, viewer: viewerToken, publisher: publisherToken, device: deviceToken };
  const tokens = checkTokens(given, (role) => SETTINGS[role]);
  if (tokens.length > 0) return { ...address, open: false, roleOf: roleByToken(tokens) };
  if (isLoopback(address.host)) return { ...address, open: true, roleOf: () => "operator" };
  throw new UsageError(`other machines could reach HTTP on ${listen}, so it needs a token: set ${SETTINGS.operator}`);
}

/**
 * Another site can point its own name at loopback, which `Host` gives away. With a token any name will do, as proxies
 * and scrapers need: such a page does not have the token.
 */
export function refuseOtherHosts({ headers }: Request): void {
  const host = headers.get("host") ?? "";
  if (isLoopback(host.replace(/:\d+$/, ""))) return;
  const message = `without a token, only localhost and loopback addresses are served: set ${SETTINGS.operator}`;
  throw new HttpError("forbidden", message);
}
