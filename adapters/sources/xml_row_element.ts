import { UsageError } from "../../runtime/base/errors.ts";
import { fold, shown } from "./column_names.ts";
import type { XmlElement, XmlEvent } from "./xml_elements.ts";

/** Which elements are rows: those with this name, at this depth if one is given. */
export interface RowElement {
  readonly name: string;
  readonly depth?: number;
}

/** The element that has the key as an attribute or a child, if this event shows one. `key` is folded. */
export function holderOfKey(event: XmlEvent, key: string): XmlElement | undefined {
  if (event.kind !== "close") return undefined;
  const { element } = event;
  if (element.attributes.some(([name]) => fold(name) === key)) return element;
  return event.isLeaf && fold(element.field) === key ? element.parent : undefined;
}

/**
 * Finds the element that is a row. It is the first that holds the key, or one round it: in
 * `<order><customer><account>`, an order that never has two customers and has fields of its own. With no key to look
 * for it is the root's first child. There is none if the root is empty. Each call of `events` starts at the top.
 */
export async function findRowElement(
  events: () => AsyncIterable<XmlEvent[]>,
  key: string | undefined,
): Promise<RowElement | undefined> {
  let hasChildren = false;
  for await (const batch of events()) {
    for (const event of batch) {
      if (event.element.parent) {
        if (key === undefined) return { name: event.element.name };
        hasChildren = true;
      }
      const holder = key === undefined ? undefined : holderOfKey(event, fold(key));
      if (holder) return await outermostRow(events, holder) ?? { name: holder.name };
    }
  }
  if (!hasChildren) return undefined;
  throw new UsageError(
    `no element or attribute ${shown(key ?? "")}. Name the right one with --key, or the row's element with --record`,
  );
}

/** The outermost element round `holder` that makes a row, if one does. The root never does. */
async function outermostRow(
  events: () => AsyncIterable<XmlEvent[]>,
  holder: XmlElement,
): Promise<RowElement | undefined> {
  // The names from the root down to the holder, by depth.
  const path: string[] = [];
  for (let each: XmlElement | undefined = holder; each; each = each.parent) path[each.depth] = each.name;
  // The least depth that can still be a row's, and the depths that have fields beside the way to the holder.
  let least = 2;
  const hasFields: boolean[] = [];
  let previous: XmlElement | undefined;
  if (least >= holder.depth) return undefined;
  for await (const batch of events()) {
    for (const event of batch) {
      const { element } = event;
      if (event.kind === "open" && element.name === holder.name) {
        if (!isOnPath(element, path) || element.depth !== holder.depth) return undefined;
        if (previous) least = Math.max(least, sharedDepth(previous, element) + 1);
        if (least >= holder.depth) return undefined;
        previous = element;
      }
      const isData = event.kind === "text" ? event.text.trim() !== "" : element.attributes.length > 0;
      if (isData) hasFields[depthOnPath(element, path)] = true;
    }
  }
  for (let depth = least; depth < holder.depth; depth++) if (hasFields[depth]) return { name: path[depth]!, depth };
  return undefined;
}

function isOnPath(element: XmlElement, path: readonly string[]): boolean {
  return depthOnPath(element, path) === element.depth;
}

/** How far down from the root the way to an element follows `path`. */
function depthOnPath(element: XmlElement, path: readonly string[]): number {
  let depth = element.depth;
  for (let each: XmlElement | undefined = element; each; each = each.parent) {
    if (path[each.depth] !== each.name) depth = each.depth - 1;
  }
  return depth;
}

/** The depth of the innermost element that holds both of two that are equally deep. */
function sharedDepth(a: XmlElement, b: XmlElement): number {
  return a === b ? a.depth : sharedDepth(a.parent!, b.parent!);
}
