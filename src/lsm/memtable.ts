import { firstIndex } from "../base/search.ts";
import { keepShape } from "../base/shapes.ts";
import { Arena, HEAD_BYTES } from "./arena.ts";
import { descending, ENTRY_OVERHEAD_BYTES, type Entry, type Key, type KeyRange, OPERAND } from "./entry.ts";
import { compareRows, hashRow, Row, rowOf, type Slice } from "./row.ts";
import { insertSorted, sortByKey } from "./sort.ts";

const FIRST_BATCH = 32;
const LAST_BATCH = 256;
/** A row's head, and its address in the list, the order and the hash table. */
const ROW_OVERHEAD_BYTES = HEAD_BYTES + 32;

/** One function for all memtables, since a closure for each would undo the optimization of the loop that calls it. */
function load(this: { arena: Arena; sorted: readonly number[] }, at: number, row: Row): void {
  this.arena.load(this.sorted[at] as number, row);
}

keepShape({ arena: new Arena(), sorted: [], load });

/**
 * Entries in memory, packed. It only grows, so a reader that names an epoch sees the same whatever is added
 * meanwhile. Adding is a copy: the index and the order are brought up to date by the reads that need them.
 */
export class Memtable {
  readonly #arena = new Arena();
  readonly #row = new Row();
  /** Oldest first. */
  readonly #addresses: number[] = [];
  #sizeBytes = 0;
  #sorted: readonly number[] = [];
  /** A hash table of each key's newest row, which is linked to the one before it. */
  #slots = new Uint32Array(0);
  #indexed = 0;
  /** So that nobody can choose keys that collide. No result depends on it. */
  readonly #seed = (Math.random() * 2 ** 32) | 0;

  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  /** Its size allows for the object that `sorted` makes of it. */
  add({ key, value, kind, epoch }: Entry): void {
    this.addRow(rowOf(key, value, kind, epoch));
    this.#sizeBytes += ENTRY_OVERHEAD_BYTES - ROW_OVERHEAD_BYTES;
  }

  addRow(row: Row): void {
    this.#addresses.push(this.#arena.add(row));
    this.#sizeBytes += row.keyLength + row.valueLength + ROW_OVERHEAD_BYTES;
  }

  newest(key: Key): Entry | undefined {
    const address = this.#newestOf(key);
    return address === 0 ? undefined : this.#arena.load(address, this.#row).entry(key);
  }

  /** The versions of `key` through `epoch`, newest first, as far as the first that is not an operand. */
  versions(key: Key, epoch: number): Entry[] {
    const versions: Entry[] = [];
    for (let address = this.#newestOf(key); address !== 0; address = this.#arena.linked(address)) {
      const row = this.#arena.load(address, this.#row);
      if (row.epoch > epoch) continue;
      versions.push(row.entry(key));
      if (row.kind !== OPERAND) break;
    }
    return versions;
  }

  /** Every entry by key, and newest first within a key. Each call makes them anew. */
  sorted(): readonly Entry[] {
    return this.#entriesAt(this.#inOrder());
  }

  /** As `sorted`, with no object for an entry. */
  rows(): Slice {
    const sorted = this.#inOrder();
    const rows = { arena: this.#arena, sorted, load };
    return { rows, from: 0, to: sorted.length };
  }

  /** The entries in a range through `epoch`, in batches that never part the versions of a key. */
  *scan({ start = "", end, reverse }: KeyRange, epoch: number): Generator<Entry[]> {
    const arena = this.#arena;
    const sorted = this.#inOrder();
    const seek = (key: Row): number =>
      firstIndex(sorted, (address) => compareRows(arena.loadKey(address, this.#row), key) >= 0);
    const isParting = (at: number): boolean =>
      arena.compare(sorted[at - 1] as number, sorted[at] as number) === 0;
    let low = seek(rowOf(start));
    let high = end === undefined ? sorted.length : seek(rowOf(end));
    for (let size = FIRST_BATCH; low < high; size = Math.min(LAST_BATCH, 2 * size)) {
      let edge = reverse ? Math.max(low, high - size) : Math.min(high, low + size);
      while (edge > low && edge < high && isParting(edge)) edge += reverse ? -1 : 1;
      const batch = this.#entriesAt(reverse ? sorted.slice(edge, high) : sorted.slice(low, edge));
      if (reverse) high = edge;
      else low = edge;
      const visible = batch.filter((entry) => entry.epoch <= epoch);
      if (visible.length > 0) yield reverse ? visible.sort(descending) : visible;
    }
  }

  #entriesAt(addresses: readonly number[]): Entry[] {
    return addresses.map((address) => this.#arena.load(address, this.#row).entry());
  }

  #inOrder(): readonly number[] {
    if (this.#sorted.length < this.#addresses.length) {
      const added = sortByKey(this.#addresses.slice(this.#sorted.length).reverse(), this.#arena);
      this.#sorted = insertSorted(this.#sorted, added, this.#arena.compare);
    }
    return this.#sorted;
  }

  /** The address of the newest row of `key`, or 0. */
  #newestOf(key: Key): number {
    const addresses = this.#addresses;
    if (addresses.length === 0) return 0;
    if (2 * addresses.length > this.#slots.length) {
      this.#slots = new Uint32Array(2 ** Math.ceil(Math.log2(2 * addresses.length)));
      this.#indexed = 0;
    }
    for (let added: Row | undefined; this.#indexed < addresses.length; this.#indexed++) {
      const address = addresses[this.#indexed] as number;
      added = this.#arena.loadKey(address, added ?? new Row());
      const slot = this.#slotOf(added);
      this.#arena.link(address, this.#slots[slot] as number);
      this.#slots[slot] = address;
    }
    return this.#slots[this.#slotOf(rowOf(key))] as number;
  }

  /** The slot that holds `key`, or the free one that would. */
  #slotOf(key: Row): number {
    const mask = this.#slots.length - 1;
    for (let slot = hashRow(key, this.#seed) & mask; ; slot = (slot + 1) & mask) {
      const address = this.#slots[slot] as number;
      if (address === 0 || compareRows(this.#arena.loadKey(address, this.#row), key) === 0) return slot;
    }
  }
}
