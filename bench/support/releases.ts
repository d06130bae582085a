import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { startScript } from "../../tests/support/cli.ts";
import { firstRelease } from "./first_release.ts";

/** What a trial runs: this checkout, or the first release as its peer. */
export type Release = "this" | "first";

/** The folder that holds a release. */
export function folderOf(release: Release): string {
  return release === "first" ? firstRelease() : fileURLToPath(new URL("../..", import.meta.url));
}

/** Starts a release's `linefinder` with these arguments. */
export function startCliOf(release: Release, args: string[]) {
  return startScript(join(folderOf(release), "adapters/cli/main.ts"), args);
}

/** A release's library. It has this checkout's types, so use only what both releases have. */
export function libraryOf(release: Release): Promise<typeof import("../../mod.ts")> {
  return import(pathToFileURL(join(folderOf(release), "mod.ts")).href);
}
