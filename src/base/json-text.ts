// Finds where JSON values start and end, so that they can be kept as they were written.
// JSON.parse does all the parsing and checking.
import { LIMITS } from "./limits.ts";

/** JSON text that parses to a `T`. */
export type JsonText<T = unknown> = string & { readonly parsed?: T };

export const INCOMPLETE = -1;
export const TOO_DEEP = -2;

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
// Setting bit 5 turns [ into { and ] into }.
const opens = (code: number): boolean => (code | 0x20) === 0x7b;
const closes = (code: number): boolean => (code | 0x20) === 0x7d;
const isSpace = (code: number): boolean => code === 0x20 || code === 0x0a || code === 0x0d || code === 0x09;

export function skipSpace(text: string, from: number): number {
  let at = from;
  while (at < text.length && isSpace(text.charCodeAt(at))) at++;
  return at;
}

function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at !== -1; at = text.indexOf('"', at + 1)) {
    let before = at - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((at - before) % 2 === 1) return at + 1;
  }
  return INCOMPLETE;
}

/** The index after the value that starts at `start`; INCOMPLETE if the text may end inside it; or TOO_DEEP. */
export function endOfValue(text: string, start: number, maxDepth: number = LIMITS.jsonDepth): number {
  const first = text.charCodeAt(start);
  if (first === QUOTE) return endOfString(text, start);
  if (!opens(first)) {
    for (let at = start + 1; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === COMMA || closes(code) || isSpace(code)) return at;
    }
    return INCOMPLETE;
  }
  let depth = 0;
  for (let at = start; at < text.length; ) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      at = endOfString(text, at);
      if (at === INCOMPLETE) break;
      continue;
    }
    at++;
    if (opens(code) && ++depth > maxDepth) return TOO_DEEP;
    if (closes(code) && --depth === 0) return at;
  }
  return INCOMPLETE;
}

/** The text of member `name` in the valid JSON object `text`. Of two with that name, the last counts. */
export function memberText(text: string, name: string): string | undefined {
  let found: string | undefined;
  let at = skipSpace(text, text.indexOf("{") + 1);
  while (text.charCodeAt(at) === QUOTE) {
    const nameEnd = endOfString(text, at);
    const start = skipSpace(text, skipSpace(text, nameEnd) + 1);
    const end = endOfValue(text, start, text.length);
    if (end < 0) break;
    const written = text.slice(at + 1, nameEnd - 1);
    if ((written.includes("\\") ? JSON.parse(`"${written}"`) : written) === name)
      found = text.slice(start, end);
    at = skipSpace(text, skipSpace(text, end) + 1);
  }
  return found;
}

/** The texts of the items in the valid JSON array `text`. */
export function itemTexts(text: string): string[] {
  const items: string[] = [];
  for (let at = skipSpace(text, text.indexOf("[") + 1); at < text.length && text[at] !== "]"; ) {
    const end = endOfValue(text, at, text.length);
    if (end < 0) break;
    items.push(text.slice(at, end));
    at = skipSpace(text, skipSpace(text, end) + 1);
  }
  return items;
}

/** Valid JSON holds line breaks only between tokens, so this changes no value. */
export function oneLine(text: string): string {
  return text.replace(/[\r\n]+/g, " ");
}
