/** What {@link stopAfter} throws. */
export const OVER_LIMIT: unique symbol = Symbol("over the limit");

/** A replacer for `JSON.stringify` that changes nothing, and throws once the text is sure to be over the limit. */
export function stopAfter(limitBytes: number): (this: unknown, name: string, value: unknown) => unknown {
  let room = limitBytes;
  return function (name, value) {
    const inArray = Array.isArray(this);
    if (value === undefined && !inArray) return value;
    room -= (inArray ? 0 : name.length) + (typeof value === "string" ? value.length : 0) + 1;
    if (room < 0) throw OVER_LIMIT;
    return value;
  };
}

/** Whether parsed JSON has more levels than this. */
export function isDeeperThan(value: unknown, levels: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  const parts = Array.isArray(value) ? value : Object.values(value);
  return levels === 0 || parts.some((part) => isDeeperThan(part, levels - 1));
}
