import module from "node:module";
import { ownModule } from "./own_module.ts";

const NAME = "linefinder";

/** The part of Bun's plugin interface that is used here. */
interface BunPlugins {
  plugin(
    plugin: { name: string; setup(build: { module(name: string, load: () => Promise<object>): void }): void },
  ): void;
}

let lent = false;

/**
 * Makes `import "linefinder"` give the copy that is running, from a file anywhere on disk. So a user's file needs
 * nothing installed beside it, and its error classes are the ones that the node throws.
 */
export function lendPackage(): void {
  if (lent) return;
  lent = true;
  const url = ownModule("../mod", import.meta.url).href;
  const { Bun: bun } = globalThis as { Bun?: BunPlugins };
  if (bun !== undefined) {
    const load = async (): Promise<object> => ({ loader: "object", exports: await import(url) });
    bun.plugin({ name: NAME, setup: (build) => build.module(NAME, load) });
    return;
  }
  // An older Deno has no hooks. There the file finds the package in the usual way.
  module.registerHooks?.({
    resolve: (specifier, context, next) => specifier === NAME ? { url, shortCircuit: true } : next(specifier, context),
  });
}
