// Checks JSON where it lies in a body's bytes, and makes no string or object of it. It only ever proves text valid.
// What it is unsure of is read again the usual way, which names the fault if there is one.

import { NO_BYTES, viewOf } from "../base/bytes.ts";
import { LIMITS } from "../base/limits.ts";
import { keepShape } from "../base/shapes.ts";

/** In place of the index after a value. Every method that is given it gives it back. */
export const UNSURE = -1;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const OPEN_OBJECT = 0x7b;
/** Each closing bracket comes this far after its opening one. */
const CLOSING = 2;
const WORDS = ["true", "false", "null"];

/** Methods that take an index give the index after what starts there. The bytes must be valid UTF-8. */
export class JsonBytes {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  /** Whether the last string had an escape. */
  isEscaped = false;
  readonly #ndjson: boolean;
  readonly #lines: number[];
  #line = 1;

  /** With `ndjson`, an array is a record, even if it is the only one. `lines` is empty, and gets each record's. */
  constructor(bytes: Uint8Array, ndjson: boolean, lines: number[]) {
    this.#lines = lines;
    this.bytes = bytes;
    this.view = viewOf(bytes);
    this.#ndjson = ndjson;
  }

  /** Calls `take` with the start of each record, for its end. True if all of them make a write within the limits. */
  eachRecord(take: (start: number) => number): boolean {
    const { bytes } = this;
    let at = this.space(0);
    const isArray = !this.#ndjson && bytes[at] === OPEN_ARRAY;
    if (isArray) at = this.space(at + 1);
    while (this.#lines.push(this.#line) <= LIMITS.recordsPerWrite) {
      const end = take(at);
      if (end === UNSURE || end - at > LIMITS.recordBytes) return false;
      at = this.space(end);
      if (!isArray && (at === bytes.length || at === end)) return at === bytes.length;
      if (!isArray) continue;
      if (bytes[at] !== COMMA) return this.past(at, OPEN_ARRAY + CLOSING) === bytes.length;
      at = this.space(at + 1);
    }
    return false;
  }

  /** Each space must be passed only once, since this counts the lines. */
  space(from: number): number {
    const { bytes } = this;
    let at = from;
    for (; at >= 0 && at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte > 0x20) break;
      if (byte === 0x0a) this.#line++;
      else if (byte !== 0x20 && byte !== 0x0d && byte !== 0x09) break;
    }
    return at;
  }

  /** One byte, and the space after it. */
  past(at: number, byte: number): number {
    return at >= 0 && at < this.bytes.length && this.bytes[at] === byte ? this.space(at + 1) : UNSURE;
  }

  /** Exactly this ASCII text. */
  exactly(at: number, text: string): number {
    const { bytes } = this;
    if (at < 0 || at + text.length > bytes.length) return UNSURE;
    for (let i = 0; i < text.length; i++) if (bytes[at + i] !== text.charCodeAt(i)) return UNSURE;
    return at + text.length;
  }

  /** From the end of a member's name to the start of its value. */
  colon(at: number): number {
    return this.past(this.space(at), COLON);
  }

  string(start: number): number {
    const { bytes, view } = this;
    const { length } = bytes;
    if (start < 0 || start >= length || bytes[start] !== QUOTE) return UNSURE;
    this.isEscaped = false;
    for (let at = start + 1; at < length; ) {
      if (at + 4 <= length) {
        // Four bytes at once: a quote, a backslash or a control character borrows, and so sets its top bit.
        const word = view.getInt32(at, true);
        const borrows =
          ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101) | (word - 0x20202020);
        const found = borrows & ~word & 0x80808080;
        if (found === 0) {
          at += 4;
          continue;
        }
        at += (31 - Math.clz32(found & -found)) >>> 3;
      }
      const byte = bytes[at++] as number;
      if (byte === QUOTE) return at;
      if (byte === BACKSLASH) at = this.#escape(at);
      if (byte < 0x20 || at === UNSURE) break;
    }
    return UNSURE;
  }

  /** `depth`: how many arrays and objects of its record lie around it. */
  value(start: number, depth = 0): number {
    const { bytes } = this;
    if (start < 0 || start >= bytes.length) return UNSURE;
    const first = bytes[start] as number;
    if (first === QUOTE) return this.string(start);
    if (first <= 0x39) return this.#number(start);
    if (first !== OPEN_OBJECT && first !== OPEN_ARRAY)
      return this.exactly(start, WORDS.find((word) => word.charCodeAt(0) === first) ?? "null");
    if (depth >= LIMITS.jsonDepth) return UNSURE;
    let at = this.space(start + 1);
    if (bytes[at] === first + CLOSING) return at + 1;
    while (at !== UNSURE) {
      if (first === OPEN_OBJECT) at = this.colon(this.string(at));
      at = this.space(this.value(at, depth + 1));
      if (at !== UNSURE && bytes[at] === first + CLOSING) return at + 1;
      at = this.past(at, COMMA);
    }
    return UNSURE;
  }

  #escape(at: number): number {
    const { bytes } = this;
    this.isEscaped = true;
    if (bytes[at] !== 0x75)
      return '"\\/bfnrt'.includes(String.fromCharCode(bytes[at] ?? 0)) ? at + 1 : UNSURE;
    for (let i = 1; i <= 4; i++) {
      const byte = bytes[at + i] ?? 0;
      if ((byte < 0x30 || byte > 0x39) && ((byte | 0x20) < 0x61 || (byte | 0x20) > 0x66)) return UNSURE;
    }
    return at + 5;
  }

  #number(start: number): number {
    const { bytes } = this;
    let at = bytes[start] === 0x2d ? start + 1 : start;
    at = bytes[at] === 0x30 ? at + 1 : this.#digits(at);
    if (at !== UNSURE && bytes[at] === 0x2e) at = this.#digits(at + 1);
    if (at === UNSURE || ((bytes[at] ?? 0) | 0x20) !== 0x65) return at;
    return this.#digits(bytes[at + 1] === 0x2b || bytes[at + 1] === 0x2d ? at + 2 : at + 1);
  }

  /** One at least. */
  #digits(from: number): number {
    const { bytes } = this;
    let at = from;
    while (at < bytes.length && (bytes[at] as number) >= 0x30 && (bytes[at] as number) <= 0x39) at++;
    return at > from ? at : UNSURE;
  }
}

keepShape(new JsonBytes(NO_BYTES, false, []));
