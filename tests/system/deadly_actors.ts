import process from "node:process";
import { defineActor } from "../../mod.ts";

const MIB = 1024 * 1024;
const never = () => new Promise(() => {});

/** A type whose commands harm their process, each in its own way. */
export const deadly = defineActor({
  type: "deadly",
  timeout: "2s",
  retry: { attempts: 1 },
  state: () => 0,
  commands: {
    count: (ctx) => ++ctx.state,
    exit: () => process.exit(3),
    spin() {
      while (true);
    },
    /** The test caps its process's memory. Should that fail, this takes no more well before the machine would suffer. */
    hoard() {
      const hoard: unknown[] = [];
      while (true) if (hoard.length < 50) hoard.push(new Array(MIB).fill(hoard.length + 0.5));
    },
    throwLater() {
      setTimeout(() => {
        throw new Error("thrown from a callback");
      });
      return never();
    },
    strays() {
      void Promise.reject(new Error("a stray rejection"));
      setTimeout(() => {
        throw new Error("a stray throw");
      });
    },
  },
});
