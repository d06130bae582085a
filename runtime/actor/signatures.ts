/** The input and result of each of a type's commands. */
export type Signatures = Record<string, { readonly input: unknown; readonly result: unknown }>;

/** An actor type. Give it to `start` to run it, and to a client to have calls checked by the compiler. */
export interface Actor<State = unknown, Commands = unknown, Signals = unknown> {
  /** The type's name. */
  readonly type: string;
  /** For the compiler alone. */
  readonly "~types": { readonly state: State; readonly commands: Commands; readonly signals: Signals };
}

type Signature<Target, Command> = Target extends Actor<unknown, infer Commands extends Signatures>
  ? Commands[Command & keyof Commands]
  : Signatures[string];

/** The names of a type's commands. A type that is given by name takes any. */
export type CommandOf<Target> = Target extends Actor<unknown, infer Commands extends Signatures>
  ? keyof Commands & string
  : string;
/** What a command gives back. */
export type ResultOf<Target, Command> = Signature<Target, Command>["result"];
/** A type's state. */
export type StateOf<Target> = Target extends Actor<infer State> ? State : unknown;
/** A command's input, which may be left out if it takes none, and then the options. */
export type InputArguments<Target, Command, Options> = undefined extends Signature<Target, Command>["input"]
  ? [input?: Signature<Target, Command>["input"], options?: Options]
  : [input: Signature<Target, Command>["input"], options?: Options];

/** The value of each signal. Where none is declared, any name may have any value. */
export type SignalsIn<Declared> = [keyof Declared] extends [never] ? Record<string, unknown> : Declared;
type SignalsOf<Target> = SignalsIn<Target extends Actor<unknown, unknown, infer Signals> ? Signals : unknown>;
/** The names of a type's signals. */
export type SignalOf<Target> = keyof SignalsOf<Target> & string;
/** A signal's value, which may be left out if it has none, and then the options. */
export type SignalArguments<Target, Name extends SignalOf<Target>, Options> = undefined extends SignalsOf<Target>[Name]
  ? [value?: SignalsOf<Target>[Name], options?: Options]
  : [value: SignalsOf<Target>[Name], options?: Options];

type FieldOf<State> = State extends readonly unknown[] ? never : State extends object ? keyof State & string : never;
type ValueAt<State, Field> = State extends object ? State[Field & keyof State] : never;
/** Values by their dotted paths into a state. Only a path's first field is checked, and the value if that is all. */
export type Where<State> = [FieldOf<State>] extends [never] ? Readonly<Record<string, unknown>>
  : {
    readonly [Path in FieldOf<State> | `${FieldOf<State>}.${string}`]?: Path extends `${string}.${string}` ? unknown
      : ValueAt<State, Path>;
  };

/** What a handler or a step gives in the end, be it plain, async or an Effect. */
export type Settled<Result> = Result extends { readonly "~effect/Effect": { readonly _A: (_: never) => infer A } } ? A
  : Awaited<Result>;
/** A result reaches its caller as JSON, where a `Date`, for one, is text. */
export type Received<Value> = Value extends { toJSON(): infer Json } ? Json
  : Value extends object ? { [Field in keyof Value]: Received<Value[Field]> }
  : Value;
