import { Buffer } from "node:buffer";
import { NO_BYTES } from "../base/bytes.ts";

/** A key's bytes, one to a character, so that `<` orders keys by their bytes. */
export type Key = string;

export const PUT = 0;
export const DELETE = 1;
/** Means nothing until a `Merge` combines it with the older versions of its key. */
export const OPERAND = 2;

export interface Entry {
  key: Key;
  kind: typeof PUT | typeof DELETE | typeof OPERAND;
  epoch: number;
  value: Uint8Array;
}

/**
 * Folds the versions of one key, newest first, into one. All but the last are operands. If `complete`,
 * nothing older exists and the result must not be an operand. A DELETE result hides the key.
 */
export type Merge = (versions: readonly Entry[], complete: boolean) => Entry;

/** A `Merge` result for a key that needs no tombstone, because something else hides its older versions. */
export const NOTHING: Entry = { key: "", kind: DELETE, epoch: 0, value: NO_BYTES };

export const lastWriteWins: Merge = (versions) => versions[0] as Entry;

/** From `start`, up to and without `end`. */
export interface KeyRange {
  start?: Key;
  end?: Key;
  reverse?: boolean;
}

const BEYOND_ASCII = /[\u0080-\uffff]/;

/** The key that holds `text` as UTF-8. */
export function toKey(text: string): Key {
  return BEYOND_ASCII.test(text) ? Buffer.from(text, "utf8").toString("latin1") : text;
}

export function fromKey(key: Key): string {
  return BEYOND_ASCII.test(key) ? Buffer.from(key, "latin1").toString("utf8") : key;
}

/** The least key above `key`. */
export function keyAfter(key: Key): Key {
  return `${key}\0`;
}

export function prefixRange(prefix: Key): KeyRange {
  let length = prefix.length;
  while (length > 0 && prefix.charCodeAt(length - 1) === 0xff) length--;
  if (length === 0) return { start: prefix };
  return {
    start: prefix,
    end: prefix.slice(0, length - 1) + String.fromCharCode(prefix.charCodeAt(length - 1) + 1),
  };
}

/** Most keys are slices of a longer string, and V8 leaves compiled code to compare those with `<` or `===`. */
export function compareKeys(a: Key, b: Key): number {
  const shared = Math.min(a.length, b.length);
  for (let at = 0; at < shared; at++) {
    const difference = a.charCodeAt(at) - b.charCodeAt(at);
    if (difference !== 0) return difference;
  }
  return a.length - b.length;
}

export function ascending(a: Entry, b: Entry): number {
  return compareKeys(a.key, b.key);
}

export function descending(a: Entry, b: Entry): number {
  return ascending(b, a);
}

/** About what the objects of a decoded entry take, beyond its key and value. */
export const ENTRY_OVERHEAD_BYTES = 170;
