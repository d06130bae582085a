import type { Log } from "../../runtime/base/log.ts";
import type { Node } from "../../runtime/node/node.ts";

/** Where the console, metrics and health checks are served unless another address is given. */
export const DEFAULT_HTTP = "127.0.0.1:8422";

/** Serves a node's HTTP. A second node on one machine finds the default port taken, and takes a free one instead. */
export async function openConsole(
  node: Node,
  { http, httpToken: token }: { readonly http?: string | undefined; readonly httpToken?: string | undefined },
  log: Log,
): Promise<{ readonly url: string } & AsyncDisposable> {
  const { startHttp } = await import("../http/server.ts");
  try {
    return await startHttp({ listen: http ?? DEFAULT_HTTP, token, node, log });
  } catch (error) {
    if (http !== undefined || (error as { cause?: { code?: string } }).cause?.code !== "EADDRINUSE") throw error;
    log("warn", `${DEFAULT_HTTP} is taken, so the console is on a free port; choose one with --http`);
    return await startHttp({ listen: "127.0.0.1:0", token, node, log });
  }
}
