import { Buffer } from "node:buffer";
import { constants, zstdCompressSync } from "node:zlib";
import { concat, hash32, seal, uint32 } from "../base/bytes.ts";
import { assert } from "../base/errors.ts";
import { KiB } from "../base/limits.ts";
import type { FileRef } from "../manifest/format.ts";
import { ENTRY_HEADER_BYTES, encodeBlock } from "./block.ts";
import { buildBloom } from "./bloom.ts";
import { compareKeys, type Entry, type Key, PUT } from "./entry.ts";

export const SEGMENT_VERSION = 1;
const BLOCK_BYTES = 32 * KiB;
const FAST = { params: { [constants.ZSTD_c_compressionLevel]: 1 }, chunkSize: BLOCK_BYTES };
/** Holds a block from its encoding to its compression, between which nothing else runs. */
const scratch = new Uint8Array(2 * BLOCK_BYTES);

export interface SegmentMeta {
  /** Entries below this key are not part of the store: a merge in progress has moved them. */
  first: Key;
  last: Key;
  count: number;
  /** How many entries are tombstones or operands. */
  unresolved: number;
  minEpoch: number;
  maxEpoch: number;
  indexOffset: number;
}

export type Segment = FileRef<SegmentMeta>;

/** A slice would keep alive all the keys that were decoded with it. */
function copyOf(key: Key): Key {
  return Buffer.from(key, "latin1").toString("latin1");
}

/** Builds one segment in memory from entries in ascending order of key. */
export class SegmentWriter {
  readonly #blocks: Uint8Array[] = [];
  readonly #index: Entry[] = [];
  readonly #hashes: number[] = [];
  #pending: Entry[] = [];
  #pendingBytes = 0;
  #meta: SegmentMeta | undefined;

  get count(): number {
    return this.#hashes.length;
  }

  get bytes(): number {
    return (this.#meta?.indexOffset ?? 0) + this.#pendingBytes;
  }

  add(entry: Entry): void {
    const { key, epoch } = entry;
    assert(this.#meta === undefined || compareKeys(this.#meta.last, key) < 0, "a segment's keys ascend");
    this.#meta ??= {
      first: copyOf(key),
      last: key,
      count: 0,
      unresolved: 0,
      minEpoch: epoch,
      maxEpoch: epoch,
      indexOffset: 0,
    };
    const meta = this.#meta;
    meta.last = key;
    meta.count++;
    if (entry.kind !== PUT) meta.unresolved++;
    if (epoch < meta.minEpoch) meta.minEpoch = epoch;
    if (epoch > meta.maxEpoch) meta.maxEpoch = epoch;
    this.#hashes.push(hash32(key));
    this.#pending.push(entry);
    this.#pendingBytes += ENTRY_HEADER_BYTES + key.length + entry.value.length;
    if (this.#pendingBytes >= BLOCK_BYTES) this.#closeBlock(meta);
  }

  finish(): { bytes: Uint8Array; meta: SegmentMeta } {
    const meta = this.#meta;
    assert(meta, "a segment has an entry");
    if (this.#pending.length > 0) this.#closeBlock(meta);
    const bloom = buildBloom(this.#hashes);
    // The offset at the end lets a tool read the file without its manifest.
    const parts = [uint32(bloom.length), bloom, encodeBlock(this.#index), uint32(meta.indexOffset)];
    return { bytes: concat([...this.#blocks, seal(SEGMENT_VERSION, parts, meta.indexOffset)]), meta };
  }

  #closeBlock(meta: SegmentMeta): void {
    const block = seal(
      SEGMENT_VERSION,
      [zstdCompressSync(encodeBlock(this.#pending, scratch), FAST)],
      meta.indexOffset,
    );
    this.#blocks.push(block);
    meta.last = copyOf(meta.last);
    this.#index.push({ key: meta.last, kind: PUT, epoch: 0, value: uint32(block.length) });
    meta.indexOffset += block.length;
    this.#pending = [];
    this.#pendingBytes = 0;
  }
}
