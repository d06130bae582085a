import type { Dice } from "../simulation/dice.ts";

const refuse = () => {
  throw new Error("this cannot be read");
};

/** Text that has tripped some parser, subject, header or limit. */
export function hostileText({ pick, chance }: Dice): string {
  const text = pick([
    "",
    " ",
    "\n",
    "\r\n",
    "\0",
    "\ud800",
    "\ufeff",
    "😀",
    "用",
    '"',
    "\\",
    "%",
    "%2e",
    "a.b",
    "*",
    ">",
    "__proto__",
  ]);
  return chance(0.7) ? text : text.repeat(pick([171, 513, 513, 70_000, 250_000]) / (text.length || 1));
}

/** Whatever `JSON.parse` can give. */
export function hostileJson(d: Dice): unknown {
  return d.pick<() => unknown>([
    () => hostileText(d),
    () => d.pick([null, true, 0, -1, 0.5, 1e308, -1e308, 2 ** 53]),
    () => ({ toString: 1, valueOf: 1, toJSON: 1, then: 1, length: 1e9 }),
    () => JSON.parse('{"__proto__":{"id":1}}'),
    () => JSON.parse("[".repeat(300) + "]".repeat(300)),
    () => [hostileJson(d)],
    () => ({ [hostileText(d)]: hostileJson(d) }),
  ])();
}

/** Any value. As a duration, none is valid and long, so nothing may rightly wait on one for long. */
export function hostileValue(d: Dice): unknown {
  let reads = 0;
  return d.pick<() => unknown>([
    () => hostileText(d),
    () => ({ inner: hostileJson(d) }),
    () => d.pick([undefined, null, NaN, -Infinity, -1, 0.5, 1n, Symbol("s"), () => {}, new Date(NaN), new Map(), /x/]),
    () => Object.create(null),
    () => new Array(2 ** 31),
    () => Array.from({ length: 60 }).reduce((inner) => [inner, inner], "x"),
    () => {
      const cycle: Record<string, unknown> = {};
      return cycle.self = cycle;
    },
    () =>
      Object.defineProperty({}, d.pick(["a", "then", "toJSON", "toString", "message", "type"]), {
        get: refuse,
        enumerable: true,
      }),
    () => Object.defineProperty({}, "a", { get: () => reads++ === 0 ? 1 : hostileValue(d), enumerable: true }),
    () => new Proxy({}, new Proxy({}, { get: () => refuse })),
    () => {
      const { proxy, revoke } = Proxy.revocable({}, {});
      revoke();
      return proxy;
    },
    () => ({ toJSON: () => hostileValue(d) }),
    () => ({ toString: () => hostileValue(d), valueOf: () => hostileValue(d) }),
    () => ({ then: d.pick([refuse, (resolve) => resolve(hostileValue(d)), (_, reject) => reject(hostileValue(d))]) }),
    () => Object.defineProperty(Promise.resolve(1), d.pick(["then", "constructor"]), { get: refuse }),
    () => Object.assign(new Error(), { message: hostileJson(d), name: hostileJson(d), stack: hostileJson(d) }),
    () => ({ [Symbol.for("linefinder.terminal")]: true, [Symbol.for("linefinder.details")]: hostileValue(d) }),
    () => ({ [Symbol.for("linefinder.retryDelay")]: d.pick([NaN, -1]) }),
  ])();
}

/** The bytes with a few changed, and perhaps cut short. */
export function mangle({ between, chance }: Dice, bytes: Uint8Array): Uint8Array {
  const copy = bytes.slice(0, Math.min(1e6, chance(0.3) ? between(0, bytes.length) : bytes.length));
  for (let count = between(1, 3); count > 0; count--) copy[between(0, copy.length - 1)] = between(0, 255);
  return copy;
}
