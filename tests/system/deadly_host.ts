// A program with a node inside it, and no handlers of its own for uncaught errors.
import process from "node:process";
import { start } from "../../mod.ts";
import { deadly } from "./deadly_actors.ts";

const { nats, namespace } = JSON.parse(process.argv[2]);
// Nothing is awaited after this: Bun does not end a process for an uncaught error while its first module is waiting.
await start({ nats, namespace, partitions: 2, actors: [deadly] });
