import { type ActorType, versionOf } from "../actor/actor_type.ts";
import type { Command } from "../actor/command.ts";
import { CommandError, type Failure } from "../base/errors.ts";
import type { TypeMeter } from "../base/meter.ts";
import { quote } from "../base/text.ts";
import type { Supervisor } from "../scheduling/supervisor.ts";
import type { ActiveActor, ActorGroup } from "./active_actor.ts";

/** Actor types by name, each with the version of its state. */
export type Versions = Readonly<Record<string, number>>;

/** An actor type as one node runs it. */
export interface ServedType {
  readonly type: ActorType;
  readonly pool: Supervisor<ActiveActor>;
  readonly meter: TypeMeter;
}

/** The actor types that a node runs, and the pools that run them. Its partitions share them. */
export class ServedTypes {
  readonly all: Map<string, ServedType> = new Map();
  readonly pools: Map<string, Supervisor<ActiveActor>> = new Map();
  /** The types that any node of the namespace serves, or has served lately, each with its highest state version. */
  #known: Versions = {};
  /** The types of this node of which a later version is known. */
  #outdated = new Set<string>();
  /** The highest version of each type that a peer has served while this node ran. */
  readonly #seen = new Map<string, number>();

  /** Takes in what the namespace knows, and what each of its members serves. */
  learn(known: Versions, members: readonly Versions[]): void {
    this.#known = known;
    this.#outdated = new Set(this.all.keys().filter((name) => known[name]! > this.all.get(name)!.type.version));
    for (const [name, version] of members.flatMap((member) => Object.entries(member))) {
      this.#seen.set(name, Math.max(version, this.#seen.get(name) ?? 0));
    }
  }

  /**
   * Whether a command is for an actor whose state only a later version of its type can read, and should wait for that.
   * Amid a rollout every command does. A node that has never seen that version run has been rolled back, so nobody
   * is on the way, and it tells a caller so.
   */
  awaitsNewerNode({ type, key, options }: Command, groups: ReadonlyMap<string, Pick<ActorGroup, "states">>): boolean {
    if (this.#outdated.size === 0 || !this.#outdated.has(type)) return false;
    const version = versionOf(groups.get(type)!.states.get(key) ?? "");
    if (version <= this.all.get(type)!.type.version) return false;
    const hasCaller = options.call === true || options.reply !== undefined;
    return !hasCaller || this.#seen.get(type)! >= version;
  }

  /** The type with this name. Throws the reason if this node does not have it. */
  require(name: string): ServedType {
    const found = this.all.get(name);
    if (found !== undefined) return found;
    const { code, message } = this.whyMissing(name);
    throw new CommandError(code, message);
  }

  /** Why this node cannot run a type that it does not have. */
  whyMissing(name: string): Failure {
    if (Object.hasOwn(this.#known, name)) {
      return {
        code: "unavailable",
        message: `the node that owns this key lacks the type ${name}: start one that has it`,
      };
    }
    const served = [...this.all.keys()].join(", ");
    return { code: "unknown_type", message: `there is no actor type ${quote(name)}; there are ${served}` };
  }
}
