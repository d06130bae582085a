import type { ActorType } from "../actor/actor_type.ts";
import { CommandError, type Failure } from "../base/errors.ts";
import type { TypeMeter } from "../base/meter.ts";
import { quote } from "../base/text.ts";
import type { Supervisor } from "../scheduling/supervisor.ts";
import type { ActiveActor } from "./active_actor.ts";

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
  known: Readonly<Record<string, number>> = {};

  /** The type with this name. Throws the reason if this node does not have it. */
  require(name: string): ServedType {
    const found = this.all.get(name);
    if (found !== undefined) return found;
    const { code, message } = this.whyMissing(name);
    throw new CommandError(code, message);
  }

  /** Why this node cannot run a type that it does not have. */
  whyMissing(name: string): Failure {
    if (Object.hasOwn(this.known, name)) {
      return {
        code: "unavailable",
        message: `the node that owns this key lacks the type ${name}: start one that has it`,
      };
    }
    const served = [...this.all.keys()].join(", ");
    return { code: "unknown_type", message: `there is no actor type ${quote(name)}; there are ${served}` };
  }
}
