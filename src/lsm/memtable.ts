import { firstIndex } from "../base/search.ts";
import { descending, ENTRY_OVERHEAD_BYTES, type Entry, type Key, type KeyRange, OPERAND } from "./entry.ts";
import { insertSorted, sortEntries } from "./sort.ts";

const BATCH_ENTRIES = 256;

/**
 * Entries in memory. It only grows, so a reader that names an epoch sees the same whatever is added
 * meanwhile. Adding is a push: the index and the order are brought up to date by the reads that need them.
 */
export class Memtable {
  readonly #entries: Entry[] = [];
  #sizeBytes = 0;
  readonly #newest = new Map<Key, number>();
  /** For each indexed entry, the place of the one before it with the same key, or -1. */
  readonly #previous: number[] = [];
  #sorted: readonly Entry[] = [];

  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  add(entry: Entry): void {
    this.#entries.push(entry);
    this.#sizeBytes += entry.key.length + entry.value.length + ENTRY_OVERHEAD_BYTES;
  }

  newest(key: Key): Entry | undefined {
    return this.#entries[this.#placeOf(key)];
  }

  /** The versions of `key` through `epoch`, newest first, as far as the first that is not an operand. */
  versions(key: Key, epoch: number): Entry[] {
    const versions: Entry[] = [];
    for (let at = this.#placeOf(key); at >= 0; at = this.#previous[at] as number) {
      const entry = this.#entries[at] as Entry;
      if (entry.epoch > epoch) continue;
      versions.push(entry);
      if (entry.kind !== OPERAND) break;
    }
    return versions;
  }

  /** Every entry by key, and newest first within a key. */
  sorted(): readonly Entry[] {
    if (this.#sorted.length < this.#entries.length) {
      this.#sorted = insertSorted(
        this.#sorted,
        sortEntries(this.#entries.slice(this.#sorted.length).reverse()),
      );
    }
    return this.#sorted;
  }

  /** The entries in a range through `epoch`, in batches that never part the versions of a key. */
  *scan({ start = "", end, reverse }: KeyRange, epoch: number): Generator<Entry[]> {
    const sorted = this.sorted();
    let low = firstIndex(sorted, ({ key }) => key >= start);
    let high = end === undefined ? sorted.length : firstIndex(sorted, ({ key }) => key >= end);
    while (low < high) {
      let batch: Entry[];
      if (reverse) {
        const edge = (sorted[Math.max(low, high - BATCH_ENTRIES)] as Entry).key;
        batch = sorted
          .slice(
            firstIndex(sorted, ({ key }) => key >= edge),
            high,
          )
          .sort(descending);
        high -= batch.length;
      } else {
        const edge = (sorted[Math.min(high, low + BATCH_ENTRIES) - 1] as Entry).key;
        batch = sorted.slice(
          low,
          firstIndex(sorted, ({ key }) => key > edge),
        );
        low += batch.length;
      }
      const visible = batch.filter((entry) => entry.epoch <= epoch);
      if (visible.length > 0) yield visible;
    }
  }

  /** The place of the newest entry of `key`, or -1. */
  #placeOf(key: Key): number {
    for (let at = this.#previous.length; at < this.#entries.length; at++) {
      const added = (this.#entries[at] as Entry).key;
      this.#previous.push(this.#newest.get(added) ?? -1);
      this.#newest.set(added, at);
    }
    return this.#newest.get(key) ?? -1;
  }
}
