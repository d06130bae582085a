import { existsSync, realpathSync } from "node:fs";
import module from "node:module";
import { dirname, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** The part of Bun's interface that is used here. */
interface BunResolver {
  plugin(plugin: { name: string; setup(build: BunBuild): void }): void;
  resolveSync(specifier: string, folder: string): string;
}

interface BunBuild {
  onResolve(which: { filter: RegExp }, see: (request: { path: string; importer: string }) => undefined): void;
}

/**
 * Tells of each file that these files import from here on, directly or not, and however late. The runtime does the
 * resolving, so import maps and path aliases count. Installed packages and Linefinder itself are left out.
 */
export function followImports(roots: readonly string[], tell: (path: string) => void): void {
  const followed = new Set(roots.flatMap((path) => existsSync(path) ? [resolve(path), realpathSync(path)] : []));
  const follows = (importer: string, specifier: string): boolean =>
    followed.has(importer) && !/^linefinder(\/|$)/.test(specifier);
  const add = (path: string): void => {
    if (followed.has(path) || !path.startsWith(sep) || path.split(sep).includes("node_modules")) return;
    followed.add(path);
    tell(path);
  };
  const { Bun: bun } = globalThis as { Bun?: BunResolver };
  if (bun !== undefined) {
    followOnBun(bun, follows, add);
    return;
  }
  const pathOf = (url = ""): string => url.startsWith("file:") ? fileURLToPath(url) : "";
  // An older Deno has no hooks. There only the actors files themselves are watched.
  module.registerHooks?.({
    resolve(specifier, context, next) {
      const resolved = next(specifier, context);
      if (follows(pathOf(context.parentURL), specifier)) add(pathOf(resolved.url));
      return resolved;
    },
  });
}

function followOnBun(
  bun: BunResolver,
  follows: (importer: string, specifier: string) => boolean,
  add: (path: string) => void,
): void {
  // Resolving calls the plugin again.
  let resolving = false;
  const see = ({ path: specifier, importer }: { path: string; importer: string }): undefined => {
    if (resolving || !follows(importer, specifier)) return;
    resolving = true;
    try {
      add(bun.resolveSync(specifier, dirname(importer)));
    } catch {
      // The import fails too, and says why. Its file may be about to be written.
      if (specifier.startsWith(".")) add(resolve(dirname(importer), specifier));
    } finally {
      resolving = false;
    }
  };
  bun.plugin({ name: "linefinder watch", setup: (build) => build.onResolve({ filter: /./ }, see) });
}
