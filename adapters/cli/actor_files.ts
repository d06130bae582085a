import { definitionOf, type Interceptor } from "../../runtime/actor/definition.ts";
import type { Actor } from "../../runtime/actor/signatures.ts";
import { UsageError } from "../../runtime/base/errors.ts";
import { importFile } from "../import_file.ts";

/** What a node takes from its users' files. */
export interface ActorFiles {
  readonly actors: Actor[];
  readonly interceptors: Interceptor[];
}

/** Imports files, and gathers the actor types and the `interceptors` that they export, in the order of the files. */
export async function loadActorFiles(paths: readonly string[]): Promise<ActorFiles> {
  const types = new Map<string, { readonly actor: Actor; readonly path: string }>();
  const interceptors = new Set<Interceptor>();
  for (const path of paths) {
    const exported = await importFile(path, "actors", "the actor types");
    const actors = Object.values(exported).flat().filter((value): value is Actor => definitionOf(value) !== undefined);
    if (actors.length === 0 && exported.interceptors === undefined) {
      throw new UsageError(`${path} exports no actor type: write export const name = defineActor({ ... })`);
    }
    for (const actor of actors) {
      const first = types.get(actor.type) ?? { actor, path };
      if (first.actor !== actor) {
        const where = first.path === path ? `twice in ${path}` : `in both ${first.path} and ${path}`;
        throw new UsageError(`the actor type ${actor.type} is defined ${where}: give each its own type name`);
      }
      types.set(actor.type, first);
    }
    for (const interceptor of interceptorsIn(exported, path)) interceptors.add(interceptor);
  }
  return { actors: Array.from(types.values(), ({ actor }) => actor), interceptors: [...interceptors] };
}

function interceptorsIn({ interceptors = [] }: Record<string, unknown>, path: string): Interceptor[] {
  if (Array.isArray(interceptors) && interceptors.every((each) => typeof each === "function")) return interceptors;
  throw new UsageError(`the interceptors that ${path} exports must be an array of functions`);
}
