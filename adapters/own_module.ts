import { extname } from "node:path";

/**
 * The URL of one of this package's modules, for a thread or a process to run. `path` has no extension, since that is
 * `.ts` in a checkout and `.js` in the package. It counts from the module whose URL is `from`.
 */
export function ownModule(path: string, from: string): URL {
  return new URL(`${path}${extname(new URL(from).pathname)}`, from);
}
