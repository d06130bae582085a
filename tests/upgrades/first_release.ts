import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { FIRST_RELEASE } from "../../bench/support/first_release.ts";
import { startScript } from "../support/cli.ts";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The source of the first release, from git history. It borrows today's packages, so that no registry is needed. */
export function checkOutFirstRelease() {
  const folder = mkdtempSync(join(tmpdir(), "linefinder-first-release-"));
  const archive = execFileSync("git", ["archive", FIRST_RELEASE], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync("tar", ["-x", "-C", folder], { input: archive });
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  let configs = 0;
  return {
    folder,
    /** Starts its command line with this config, in which the actors are its own copy of the tests' ledger. */
    cli(args: string[], config: object) {
      const file = join(folder, `config-${++configs}.json`);
      writeFileSync(file, JSON.stringify({ ...config, actors: [join(folder, "tests/faults/actors.ts")] }));
      const running = startScript(join(folder, "adapters/cli/main.ts"), [...args, "--config", file], { cwd: folder });
      let ended = false;
      void running.exited.then(() => ended = true);
      return Object.assign(running, { ended: () => ended });
    },
    [Symbol.dispose]: () => rmSync(folder, { recursive: true, force: true }),
  };
}
