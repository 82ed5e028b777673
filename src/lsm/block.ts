// count (u32), then a column each of: key length (u16), value length (u32), kind (u8), epoch (f64),
// keys, values. Columns compress well, and all the keys become one string in one call.
import { bufferOf, NO_BYTES, viewOf } from "../base/bytes.ts";
import { assert } from "../base/errors.ts";
import { compareKeys, type Entry, type Key } from "./entry.ts";
import { copyBytes, Page, Row } from "./row.ts";

const ENTRY_HEADER_BYTES = 15;
const OBJECTS_BYTES = 600;

/** A block, read where it lies. The caller has checked it against its checksum. */
export class Block {
  readonly count: number;
  readonly #page: Page;
  /** Where each key starts, then each value, and last the block's end. */
  readonly #starts: Uint32Array;
  readonly #keys: string;

  constructor(bytes: Uint8Array) {
    this.#page = new Page(bytes);
    const { view } = this.#page;
    const count = view.getUint32(0, true);
    const keysAt = 4 + count * ENTRY_HEADER_BYTES;
    assert(keysAt <= bytes.length, "a block holds its columns");
    const starts = new Uint32Array(2 * count + 1);
    let at = keysAt;
    for (let i = 0; i < count; at += view.getUint16(4 + 2 * i++, true)) starts[i] = at;
    this.#keys = bufferOf(bytes).toString("latin1", keysAt, at);
    for (let i = 0; i < count; at += view.getUint32(4 + 2 * count + 4 * i++, true)) starts[count + i] = at;
    assert(at === bytes.length, "a block's lengths add up");
    starts[2 * count] = at;
    this.count = count;
    this.#starts = starts;
  }

  get sizeBytes(): number {
    return this.#page.bytes.buffer.byteLength + this.#starts.byteLength + this.#keys.length + OBJECTS_BYTES;
  }

  key(at: number): Key {
    const starts = this.#starts;
    const base = starts[0] as number;
    return this.#keys.slice((starts[at] as number) - base, (starts[at + 1] as number) - base);
  }

  /** The place of the first key that is not below `key`. */
  seek(key: Key): number {
    let low = 0;
    for (let high = this.count; low < high; ) {
      const middle = (low + high) >>> 1;
      if (compareKeys(this.key(middle), key) < 0) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  load(at: number, row: Row): void {
    const { count } = this;
    const starts = this.#starts;
    const keyAt = starts[at] as number;
    row.pointAtKey(this.#page, keyAt, (starts[at + 1] as number) - keyAt);
    row.valueAt = starts[count + at] as number;
    row.valueLength = (starts[count + at + 1] as number) - row.valueAt;
    row.kind = this.#page.view.getUint8(4 + count * 6 + at) as Entry["kind"];
    row.epoch = this.#page.view.getFloat64(4 + count * 7 + at * 8, true);
  }

  /** Their values share the block's memory. */
  entries(from = 0, to: number = this.count): Entry[] {
    const row = new Row();
    const entries: Entry[] = [];
    for (let at = from; at < to; at++) {
      this.load(at, row);
      entries.push(row.entry(this.key(at)));
    }
    return entries;
  }

  find(key: Key): Entry | undefined {
    const at = this.seek(key);
    return at < this.count && this.key(at) === key ? this.entries(at, at + 1)[0] : undefined;
  }
}

class Column {
  page = new Page(NO_BYTES);
  length = 0;

  /** Makes room for `bytes` more, and returns where. It may replace `page`. */
  extend(bytes: number): number {
    const at = this.length;
    this.length += bytes;
    if (this.length > this.page.bytes.length) {
      const larger = new Uint8Array(this.length + at + 56);
      larger.set(this.page.bytes);
      this.page = new Page(larger);
    }
    return at;
  }
}

/** Gathers rows into one block after another. */
export class BlockWriter {
  /** The key of the last row. It outlasts `take`, until the next is added. */
  readonly last = new Row();
  readonly #heads = new Column();
  readonly #keys = new Column();
  readonly #values = new Column();

  get bytes(): number {
    return this.#heads.length + this.#keys.length + this.#values.length;
  }

  add(row: Row): void {
    const { page, keyLength, valueLength } = row;
    const headAt = this.#heads.extend(ENTRY_HEADER_BYTES);
    const keyAt = this.#keys.extend(keyLength);
    const valueAt = this.#values.extend(valueLength);
    const { view } = this.#heads.page;
    view.setUint16(headAt, keyLength, true);
    view.setUint32(headAt + 2, valueLength, true);
    view.setUint8(headAt + 6, row.kind);
    view.setFloat64(headAt + 7, row.epoch, true);
    copyBytes(page, row.keyAt, keyLength, this.#keys.page, keyAt);
    copyBytes(page, row.valueAt, valueLength, this.#values.page, valueAt);
    this.last.pointAtKey(this.#keys.page, keyAt, keyLength);
  }

  /** The block of the rows since the last one. It lies in `scratch`, if it fits. */
  take(scratch: Uint8Array = NO_BYTES): Uint8Array {
    const length = 4 + this.bytes;
    const block = length <= scratch.length ? scratch.subarray(0, length) : new Uint8Array(length);
    const view = viewOf(block);
    const heads = this.#heads.page.view;
    const count = this.#heads.length / ENTRY_HEADER_BYTES;
    view.setUint32(0, count, true);
    for (let i = 0, at = 0; i < count; i++, at += ENTRY_HEADER_BYTES) {
      view.setUint16(4 + i * 2, heads.getUint16(at, true), true);
      view.setUint32(4 + count * 2 + i * 4, heads.getUint32(at + 2, true), true);
      view.setUint8(4 + count * 6 + i, heads.getUint8(at + 6));
      view.setFloat64(4 + count * 7 + i * 8, heads.getFloat64(at + 7, true), true);
    }
    block.set(this.#keys.page.bytes.subarray(0, this.#keys.length), 4 + this.#heads.length);
    block.set(this.#values.page.bytes.subarray(0, this.#values.length), length - this.#values.length);
    for (const column of [this.#heads, this.#keys, this.#values]) column.length = 0;
    return block;
  }
}
