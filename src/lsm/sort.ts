import { firstIndex } from "../base/search.ts";
import { ascending, compareKeys, type Entry } from "./entry.ts";

// Four bytes of a key, each as one of 257 digits so that a key's end sorts first, and an index fit one double.
const WINDOW = 4;
const DIGITS = 257;
const INDEXES = 2 ** 20;
const FEW = 12;

function windowOf(key: string, depth: number): number {
  let window = 0;
  for (let at = depth; at < depth + WINDOW; at++)
    window = window * DIGITS + (at < key.length ? key.charCodeAt(at) + 1 : 0);
  return window;
}

/**
 * Sorts by key, in place, keeping the order within a key. It is a radix sort whose passes are native sorts of
 * numbers, several times as fast as calling a comparator on strings.
 */
export function sortEntries(entries: Entry[]): Entry[] {
  const pending: [from: number, to: number, depth: number][] = [[0, entries.length, 0]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [from, to, depth] = next;
    const group = entries.slice(from, to);
    const count = group.length;
    if (count <= FEW || count > INDEXES) {
      group.sort(ascending);
      for (let i = 0; i < count; i++) entries[from + i] = group[i] as Entry;
      continue;
    }
    const ranks = new Float64Array(count);
    for (let i = 0; i < count; i++) ranks[i] = windowOf((group[i] as Entry).key, depth) * INDEXES + i;
    ranks.sort();
    for (let i = 0, tiedFrom = 0; i < count; i++) {
      const rank = ranks[i] as number;
      const window = Math.floor(rank / INDEXES);
      entries[from + i] = group[rank - window * INDEXES] as Entry;
      if (i + 1 < count && (ranks[i + 1] as number) < (window + 1) * INDEXES) continue;
      // Keys that tie and have ended are one key.
      if (i > tiedFrom && window % DIGITS !== 0)
        pending.push([from + tiedFrom, from + i + 1, depth + WINDOW]);
      tiedFrom = i + 1;
    }
  }
  return entries;
}

/** Two sorted lists as one, with `newer` first within a key. It compares little where `newer` is short. */
export function insertSorted(older: readonly Entry[], newer: Entry[]): Entry[] {
  if (older.length === 0) return newer;
  const merged = new Array<Entry>(older.length + newer.length);
  let taken = 0;
  let place = 0;
  for (const entry of newer) {
    const before = firstIndex(older, ({ key }) => compareKeys(key, entry.key) >= 0);
    while (taken < before) merged[place++] = older[taken++] as Entry;
    merged[place++] = entry;
  }
  while (taken < older.length) merged[place++] = older[taken++] as Entry;
  return merged;
}
