// JSON.parse of a whole request could take 24 times its size. So it gets only values of up to 64 KiB, and
// a larger object or array is walked as text.
import { invalidRequest, type MillraceError, messageOf } from "../base/errors.ts";
import { endOfValue, skipSpace } from "../base/json-text.ts";
import { KiB } from "../base/limits.ts";
import { Fault } from "./message.ts";

export const PARSED_LENGTH = 64 * KiB;
const MAX_DEPTH = 1000;
/** No message of OTLP has 20. */
const MAX_MEMBERS = 100;
const MAY_BE_ROUNDED = /(?:^|[:,[])\s*-?(?:\d{16}|[\d.]+[eE])/;

/** A number that a double may not hold, as it was written. */
export class LargeNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

function keepLarge(_: string, value: unknown, context?: { source: string }): unknown {
  return typeof value === "number" && Math.abs(value) >= 2 ** 53 && context
    ? new LargeNumber(context.source)
    : value;
}

function notJson(reason: string): MillraceError {
  return invalidRequest(`the body is not JSON: ${reason}`);
}

/** Where each large object or array ends, by where it starts. */
function findLarge(text: string): Map<number, number> {
  const ends = new Map<number, number>();
  const open: number[] = [];
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 0x22) {
      at = endOfValue(text, at) - 1;
      if (at < 0) throw notJson("it ends inside a string");
    } else if (code === 0x7b || code === 0x5b) {
      if (open.push(at) > MAX_DEPTH) throw invalidRequest(`the body's JSON nests at most ${MAX_DEPTH} deep`);
    } else if (code === 0x7d || code === 0x5d) {
      const start = open.pop() ?? at;
      if (at - start > PARSED_LENGTH) ends.set(start, at + 1);
    }
  }
  if (open.length > 0) throw notJson("it ends inside an object or array");
  return ends;
}

interface Document {
  text: string;
  ends: Map<number, number>;
}

/** A value that is still text. */
export class Unparsed {
  readonly #document: Document;
  readonly #start: number;
  readonly #end: number;

  constructor(document: Document, start: number, end: number) {
    this.#document = document;
    this.#start = start;
    this.#end = end;
  }

  /** Its value. A large object has Unparsed members, and a large array is an iterable of Unparsed items. */
  open(): unknown {
    const { text, ends } = this.#document;
    if (!ends.has(this.#start)) return this.#parse(true);
    return text[this.#start] === "[" ? this.#parts() : Object.fromEntries(this.#members());
  }

  /** Throws unless all of it is JSON. */
  check(): void {
    if (!this.#document.ends.has(this.#start)) this.#parse(false);
    else for (const part of this.#parts()) part.check();
  }

  #parse(exactly: boolean): unknown {
    const text = this.#document.text.slice(this.#start, this.#end);
    try {
      return exactly && MAY_BE_ROUNDED.test(text) ? JSON.parse(text, keepLarge) : JSON.parse(text);
    } catch (error) {
      throw notJson(
        `${this.#start > 0 ? `in the value at position ${this.#start}: ` : ""}${messageOf(error)}`,
      );
    }
  }

  *#members(): Iterable<[string, Unparsed]> {
    let name = "";
    let count = 0;
    for (const part of this.#parts()) {
      if (count === 2 * MAX_MEMBERS) throw new Fault(`an object has more than ${MAX_MEMBERS} members`);
      if (count++ % 2 === 0) name = part.open() as string;
      else yield [name, part];
    }
  }

  /** An array's items, or an object's names and values in turn. */
  *#parts(): Iterable<Unparsed> {
    const { text, ends } = this.#document;
    const isObject = text[this.#start] === "{";
    const unexpected = (at: number): Error => notJson(`unexpected ${text[at]} at position ${at}`);
    let at = skipSpace(text, this.#start + 1);
    for (let count = 0; at < this.#end - 1; count++) {
      const isName = isObject && count % 2 === 0;
      if (isName && text[at] !== '"') throw unexpected(at);
      const end = ends.get(at) ?? endOfValue(text, at, MAX_DEPTH);
      if (end < 0 || end >= this.#end) throw unexpected(at);
      yield new Unparsed(this.#document, at, end);
      at = skipSpace(text, end);
      if (!isName && at === this.#end - 1) break;
      if (text[at] !== (isName ? ":" : ",")) throw unexpected(at);
      at = skipSpace(text, at + 1);
      if (at === this.#end - 1) throw unexpected(at);
    }
    if (text[at] !== (isObject ? "}" : "]")) throw unexpected(at);
  }
}

/** The value of `text`, as `Unparsed.open` gives it. Throws unless all of `text` is JSON. */
export function openJson(text: string): unknown {
  const start = skipSpace(text, 0);
  const ends = findLarge(text);
  const isContainer = text[start] === "{" || text[start] === "[";
  const end = isContainer ? (ends.get(start) ?? endOfValue(text, start, MAX_DEPTH)) : text.length;
  const rest = skipSpace(text, end);
  if (rest < text.length) throw notJson(`more follows its first value, at position ${rest}`);
  const root = new Unparsed({ text, ends }, start, end);
  if (ends.has(start)) root.check();
  return root.open();
}
