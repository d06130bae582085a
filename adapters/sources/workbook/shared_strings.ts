import { MAX_LINE_LENGTH } from "../text_lines.ts";
import type { Part } from "./archive.ts";
import { cellTooLong, parseWhole, type XmlListener } from "./part_xml.ts";

const PAGE_STRINGS = 256;

/** Gathers the text of a string, which may be in runs of different fonts. It leaves out the guide to pronunciation. */
export class RichText implements XmlListener {
  readonly #part: Part;
  #text = "";
  #inText = false;
  #inGuide = false;

  constructor(part: Part) {
    this.#part = part;
  }

  open(name: string): void {
    if (name === "rPh") this.#inGuide = true;
    this.#inText = name === "t" && !this.#inGuide;
  }

  text(text: string): void {
    if (!this.#inText) return;
    this.#text += text;
    if (this.#text.length > MAX_LINE_LENGTH) throw cellTooLong(this.#part);
  }

  close(name: string): void {
    if (name === "rPh") this.#inGuide = false;
    this.#inText = false;
  }

  /** The text since the last call. */
  take(): string {
    const text = unescapeText(this.#text);
    this.#text = "";
    return text;
  }
}

/** A workbook writes a character that XML cannot hold as `_x000D_`. */
export function unescapeText(text: string): string {
  if (!text.includes("_x")) return text;
  return text.replace(/_x([\dA-Fa-f]{4})_/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/**
 * The texts that cells refer to by number. They are joined into pages: apart, each would cost more than its
 * characters, and would keep alive the chunk of XML that it was cut from.
 */
export class SharedStrings {
  readonly #pages: { readonly text: string; readonly ends: Uint32Array }[] = [];

  /** A workbook without the part has no shared strings. */
  static async read(part: Part | undefined): Promise<SharedStrings> {
    const strings = new SharedStrings();
    if (!part) return strings;
    const rich = new RichText(part);
    const page: string[] = [];
    await parseWhole(part, {
      open: (name) => rich.open(name),
      text: (text) => rich.text(text),
      close(name) {
        rich.close(name);
        if (name === "si" && page.push(rich.take()) === PAGE_STRINGS) strings.#addPage(page.splice(0));
      },
    });
    strings.#addPage(page);
    return strings;
  }

  at(index: number): string | undefined {
    const page = this.#pages[Math.floor(index / PAGE_STRINGS)];
    const slot = index % PAGE_STRINGS;
    const end = page?.ends[slot];
    return end === undefined ? undefined : page!.text.slice(slot === 0 ? 0 : page!.ends[slot - 1], end);
  }

  #addPage(texts: readonly string[]): void {
    let end = 0;
    this.#pages.push({ text: texts.join(""), ends: Uint32Array.from(texts, (text) => end += text.length) });
  }
}
