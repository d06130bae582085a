import { execFileSync } from "node:child_process";
import { existsSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** The commit of the first release, which benchmarks take as their peer. */
export const FIRST_RELEASE = "9f525d6";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/**
 * The folder of the first release, taken from git history, with the packages of its own lock file. Its command line is
 * `adapters/cli/main.ts` in there. The folder is made once and kept in `bench/.first-release`.
 */
export function firstRelease(): string {
  const folder = join(ROOT, "bench", ".first-release");
  if (existsSync(folder)) return folder;
  try {
    execFileSync("git", ["cat-file", "-e", `${FIRST_RELEASE}^{commit}`], { cwd: ROOT, stdio: "ignore" });
  } catch {
    throw new Error(`commit ${FIRST_RELEASE} is not here; use a git clone with its history (git fetch --unshallow)`);
  }
  // It gets its name only when it is whole, so that an interrupted install is not taken for a finished one.
  const draft = mkdtempSync(`${folder}-`);
  try {
    const archive = execFileSync("git", ["archive", FIRST_RELEASE], { cwd: ROOT, maxBuffer: 2 ** 28 });
    execFileSync("tar", ["-x", "-C", draft], { input: archive });
    const install = ["ci", "--omit=dev", "--omit=optional", "--ignore-scripts", "--loglevel=error"];
    execFileSync("npm", install, { cwd: draft, stdio: ["ignore", "ignore", "inherit"] });
    renameSync(draft, folder);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}
