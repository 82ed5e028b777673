import { NO_BYTES, sealedBytes, sealInto, uint32 } from "../base/bytes.ts";
import { assert } from "../base/errors.ts";
import { KiB, MiB } from "../base/limits.ts";
import type { FileRef } from "../manifest/format.ts";
import { BlockWriter } from "./block.ts";
import { buildBloom } from "./bloom.ts";
import { compressBlock } from "./compression.ts";
import { DELETE, type Entry, type Key, PUT } from "./entry.ts";
import { compareRows, hashRow, type Row, rowOf } from "./row.ts";

export const INDEX_VERSION = 1;
const BLOCK_BYTES = 32 * KiB;
const GROWTH_BYTES = 2 * MiB;
/** Holds a block from its encoding to its compression, between which nothing else runs. */
const scratch = new Uint8Array(2 * BLOCK_BYTES);

export interface SegmentMeta {
  /** Entries below this key are not part of the store: a merge in progress has moved them. */
  first: Key;
  last: Key;
  count: number;
  /** How many entries are tombstones or operands. */
  unresolved: number;
  /** How many are tombstones. The first release noted neither this nor `rawBytes`. */
  deletes?: number;
  /** Of keys and values, before compression. */
  rawBytes?: number;
  minEpoch: number;
  maxEpoch: number;
  indexOffset: number;
}

export type Segment = FileRef<SegmentMeta>;

/** Builds one segment in one buffer, so that it is not in memory twice when it is finished, from entries in ascending order of key. */
export class SegmentWriter {
  readonly #expectedBytes: number;
  #file = NO_BYTES;
  readonly #block = new BlockWriter();
  readonly #index = new BlockWriter();
  readonly #hashes: number[] = [];
  readonly #meta: Required<SegmentMeta> = {
    first: "",
    last: "",
    count: 0,
    unresolved: 0,
    deletes: 0,
    rawBytes: 0,
    minEpoch: Infinity,
    maxEpoch: -Infinity,
    indexOffset: 0,
  };

  /** `expectedBytes` is about the most that the file will take. A right guess saves copying it. */
  constructor(expectedBytes = 0) {
    this.#expectedBytes = Math.ceil(expectedBytes);
  }

  get count(): number {
    return this.#meta.count;
  }

  get bytes(): number {
    return this.#meta.indexOffset + this.#block.bytes;
  }

  add({ key, value, kind, epoch }: Entry): void {
    this.addRow(rowOf(key, value, kind, epoch));
  }

  addRow(row: Row): void {
    const meta = this.#meta;
    const { kind, epoch } = row;
    if (meta.count === 0) meta.first = row.key();
    else assert(compareRows(this.#block.last, row) < 0, "a segment's keys ascend");
    meta.count++;
    meta.rawBytes += row.keyLength + row.valueLength;
    if (kind !== PUT) meta.unresolved++;
    if (kind === DELETE) meta.deletes++;
    if (epoch < meta.minEpoch) meta.minEpoch = epoch;
    if (epoch > meta.maxEpoch) meta.maxEpoch = epoch;
    this.#hashes.push(hashRow(row));
    this.#block.add(row);
    if (this.#block.bytes >= BLOCK_BYTES) this.#closeBlock();
  }

  finish(): { bytes: Uint8Array; meta: SegmentMeta } {
    const meta = this.#meta;
    assert(meta.count > 0, "a segment has an entry");
    if (this.#block.bytes > 0) this.#closeBlock();
    const bloom = buildBloom(this.#hashes);
    // The offset at the end lets a tool read the file without its manifest.
    const parts = [uint32(bloom.length), bloom, this.#index.take(), uint32(meta.indexOffset)];
    const length = meta.indexOffset + this.#append(INDEX_VERSION, parts);
    const file = this.#file;
    // Whoever keeps the bytes would keep the whole buffer alive.
    return { bytes: length < file.length / 2 ? file.slice(0, length) : file.subarray(0, length), meta };
  }

  /** Seals `parts` after the last block, and returns their length. */
  #append(version: number, parts: readonly Uint8Array[]): number {
    const at = this.#meta.indexOffset;
    const end = at + sealedBytes(parts);
    if (end > this.#file.length) {
      const larger = new Uint8Array(
        end <= this.#expectedBytes ? this.#expectedBytes : end + Math.min(at, GROWTH_BYTES),
      );
      larger.set(this.#file.subarray(0, at));
      this.#file = larger;
    }
    return sealInto(this.#file.subarray(at, end), version, parts, at).length;
  }

  #closeBlock(): void {
    const meta = this.#meta;
    const length = this.#append(...compressBlock(this.#block.take(scratch)));
    meta.last = this.#block.last.key();
    this.#index.add(rowOf(meta.last, uint32(length)));
    meta.indexOffset += length;
  }
}
