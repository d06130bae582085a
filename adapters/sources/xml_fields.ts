/** Makes a row's fields of its element, so that no attribute or text in it is lost. @module */
import { fold } from "./column_names.ts";
import type { XmlElement } from "./xml_elements.ts";

/** An element with all that is in it, in order. */
export interface XmlTree {
  readonly element: XmlElement;
  readonly content: (XmlTree | string)[];
}

/** A value, and the names that lead to it from the row. */
interface Field {
  readonly path: readonly string[];
  readonly value: string;
  /** Whether the value is the JSON array of an element that is repeated. */
  readonly isList?: boolean;
}

/** A row's columns and values, and those of the columns whose element is repeated. */
export interface XmlFields {
  readonly columns: string[];
  readonly values: string[];
  readonly lists: string[];
}

/**
 * Each attribute and each element with text is a field under its own name. Where names are the same, the nested ones
 * take their parents' names too, as `from city` and `to city` do. Elements repeated side by side are one JSON array.
 */
export function fieldsOf(row: XmlTree): XmlFields {
  const fields: Field[] = [];
  const { element } = row;
  const children = childrenOf(row);
  const childNames = new Set(element.attributes.length === 0 ? [] : children.map((child) => child.element.field));
  for (const [name, value] of element.attributes) {
    fields.push({ path: [childNames.has(name) ? `${element.field} ${name}` : name], value });
  }
  if (hasOwnText(row) || (children.length === 0 && element.attributes.length === 0)) {
    fields.push({ path: [element.field], value: row.content.filter((each) => typeof each === "string").join("") });
  }
  addChildren(children, [], fields);
  const columns = namesOf(fields);
  return { columns, values: fields.map(({ value }) => value), lists: columns.filter((_, i) => fields[i]!.isList) };
}

function addChildren(children: readonly XmlTree[], above: readonly string[], fields: Field[]): void {
  for (const [name, group] of Map.groupBy(children, (child) => child.element.field)) {
    const path = [...above, name];
    if (group.length === 1 || haveDistinctFields(group)) {
      for (const child of group) addElement(child, path, fields);
    } else fields.push({ path, value: JSON.stringify(group.map(jsonOf)), isList: true });
  }
}

function addElement(tree: XmlTree, path: readonly string[], fields: Field[]): void {
  const { attributes } = tree.element;
  const children = childrenOf(tree);
  for (const [name, value] of attributes) fields.push({ path: [...path, name], value });
  // An empty element that only carries attributes is no field itself.
  if (hasOwnText(tree) || (children.length === 0 && attributes.length === 0)) {
    fields.push({ path, value: textOf(tree) });
  }
  if (children.length > 0) addChildren(children, path, fields);
}

/** Whether repeated elements only wrap fields of different names, as `<set><a/></set><set><b/></set>` does. */
function haveDistinctFields(group: readonly XmlTree[]): boolean {
  if (group.some(hasOwnText)) return false;
  const names = group.flatMap((tree) => {
    const own = [...tree.element.attributes.map(([name]) => name), ...childrenOf(tree).map((c) => c.element.field)];
    return own.length === 0 ? [tree.element.field] : [...new Set(own)];
  });
  return new Set(names).size === names.length;
}

/** The shortest names that tell the fields apart. */
function namesOf(fields: readonly Field[]): string[] {
  const names = fields.map(({ path }) => path.at(-1)!);
  for (let length = 2; fields.some(({ path }) => path.length >= length); length++) {
    for (const alike of Map.groupBy(names.keys(), (index) => fold(names[index]!)).values()) {
      if (alike.length === 1) continue;
      for (const index of alike) names[index] = fields[index]!.path.slice(-length).join(" ");
    }
  }
  return names;
}

/** An element's text, or else an object of its fields. */
function jsonOf(tree: XmlTree): unknown {
  const children = childrenOf(tree);
  if (children.length === 0 && tree.element.attributes.length === 0) return textOf(tree).trim();
  const entries: (readonly [string, unknown])[] = [...tree.element.attributes];
  if (hasOwnText(tree)) entries.push([tree.element.field, textOf(tree).trim()]);
  for (const child of children) entries.push([child.element.field, jsonOf(child)]);
  const groups = [...Map.groupBy(entries, ([name]) => name)];
  return Object.fromEntries(
    groups.map(([name, group]) => [name, group.length === 1 ? group[0]![1] : group.map(([, value]) => value)]),
  );
}

function childrenOf(tree: XmlTree): XmlTree[] {
  return tree.content.filter((each) => typeof each !== "string");
}

function hasOwnText(tree: XmlTree): boolean {
  return tree.content.some((each) => typeof each === "string" && each.trim() !== "");
}

/** All the text in an element, as in `pay <b>now</b> or later`. */
function textOf(tree: XmlTree): string {
  return tree.content.map((each) => typeof each === "string" ? each : textOf(each)).join("");
}
