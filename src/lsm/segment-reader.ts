import { zstdDecompressSync } from "node:zlib";
import { hash32, NO_BYTES, unseal, viewOf } from "../base/bytes.ts";
import { KiB } from "../base/limits.ts";
import { firstIndex } from "../base/search.ts";
import type { Snapshot } from "../manifest/snapshot.ts";
import type { Sized } from "../storage/cache.ts";
import { decodeBlock } from "./block.ts";
import { mayContain } from "./bloom.ts";
import { ENTRY_OVERHEAD_BYTES, type Entry, type Key, type KeyRange } from "./entry.ts";
import { SEGMENT_VERSION, type Segment } from "./segment-writer.ts";

const FIRST_READ_BYTES = 64 * KiB;
const MAX_READ_BYTES = 512 * KiB;
const PARALLEL_READS = 4;
const CACHED_LOOKUP_BLOCKS = 8;

interface Block {
  last: Key;
  offset: number;
  length: number;
}

interface Index {
  bloom: Uint8Array;
  blocks: Block[];
}

export interface ScanOptions extends KeyRange {
  /** For a single pass over much data: read this much at a time, and leave the block cache alone. */
  bulkBytes?: number;
}

function loadIndex(snapshot: Snapshot, file: Segment): Promise<Index> {
  return snapshot.cache.load(`${file.name}#index`, async () => {
    const { indexOffset } = file.meta;
    const sealed = await snapshot.read(file, { offset: indexOffset, length: file.bytes - indexOffset });
    const body = unseal(SEGMENT_VERSION, sealed, `the index of ${file.name}`, indexOffset);
    const bloomEnd = 4 + viewOf(body).getUint32(0, true);
    let offset = 0;
    const blocks = decodeBlock(body.subarray(bloomEnd, -4)).map(({ key, value }) => {
      const block = { last: key, offset, length: viewOf(value).getUint32(0, true) };
      offset += block.length;
      return block;
    });
    return {
      value: { bloom: body.subarray(4, bloomEnd), blocks },
      bytes: 2 * sealed.length - bloomEnd + blocks.length * 80,
    };
  });
}

function openBlock(file: Segment, { offset }: Block, sealed: Uint8Array): Sized<Entry[]> {
  const body = unseal(SEGMENT_VERSION, sealed, `the block at byte ${offset} of ${file.name}`, offset);
  const block = zstdDecompressSync(body, { chunkSize: 40 * KiB });
  const entries = decodeBlock(block);
  return { value: entries, bytes: block.buffer.byteLength + entries.length * ENTRY_OVERHEAD_BYTES };
}

/** At most two reads from R2: the index with its filter, and one block. */
export async function getFromSegment(
  snapshot: Snapshot,
  file: Segment,
  key: Key,
): Promise<Entry | undefined> {
  if (key < file.meta.first || key > file.meta.last) return undefined;
  const { bloom, blocks } = await loadIndex(snapshot, file);
  const block = mayContain(bloom, hash32(key)) && blocks[firstIndex(blocks, ({ last }) => last >= key)];
  if (!block) return undefined;
  const { offset, length } = block;
  const entries = await snapshot.cache.load(`${file.name}#${offset}`, async () =>
    openBlock(file, block, await snapshot.read(file, { offset, length })),
  );
  return find(entries, key);
}

function find(entries: readonly Entry[], key: Key): Entry | undefined {
  const entry = entries[firstIndex(entries, (one) => one.key >= key)];
  return entry?.key === key ? entry : undefined;
}

export interface Lookup {
  /** The entry shares the memory of its whole block: keep a copy, if anything. */
  found(entry: Entry): void;
  /** Called before each read of blocks. It may throw, to end a lookup that costs too much. */
  beforeRead?(): void;
}

/** Looks for ascending `keys`. Blocks that lie near each other share one read from R2. */
export async function getManyFromSegment(
  snapshot: Snapshot,
  file: Segment,
  keys: readonly Key[],
  { found, beforeRead }: Lookup,
): Promise<void> {
  const inFile = keys.slice(
    firstIndex(keys, (key) => key >= file.meta.first),
    firstIndex(keys, (key) => key > file.meta.last),
  );
  if (inFile.length === 0) return;
  const { bloom, blocks } = await loadIndex(snapshot, file);
  const wanted = Map.groupBy(
    inFile.filter((key) => mayContain(bloom, hash32(key))),
    (key) => blocks[firstIndex(blocks, ({ last }) => last >= key)] as Block,
  );
  const search = (block: Block, entries: readonly Entry[]): void => {
    for (const key of wanted.get(block) ?? []) {
      const entry = find(entries, key);
      if (entry) found(entry);
    }
  };
  const spans: { offset: number; length: number; blocks: Block[] }[] = [];
  for (const block of wanted.keys()) {
    const cached = snapshot.cache.get<Entry[]>(`${file.name}#${block.offset}`);
    const span = spans.at(-1);
    if (cached) search(block, cached);
    else if (span && block.offset + block.length - span.offset <= MAX_READ_BYTES) {
      span.length = block.offset + block.length - span.offset;
      span.blocks.push(block);
    } else spans.push({ offset: block.offset, length: block.length, blocks: [block] });
  }
  const readSpan = async ({ offset, length, blocks: inSpan }: (typeof spans)[number]): Promise<void> => {
    beforeRead?.();
    const bytes = await snapshot.read(file, { offset, length });
    for (const block of inSpan) {
      const from = block.offset - offset;
      const opened = openBlock(file, block, bytes.subarray(from, from + block.length));
      // A wide lookup would only push everything else out of the cache.
      if (wanted.size <= CACHED_LOOKUP_BLOCKS) snapshot.cache.set(`${file.name}#${block.offset}`, opened);
      search(block, opened.value);
    }
  };
  while (spans.length > 0) await Promise.all(spans.splice(0, PARALLEL_READS).map(readSpan));
}

/** The bytes of `blocks[at]` and of as many after it as fit in `maxBytes`. The blocks may run backwards. */
async function readAhead(
  snapshot: Snapshot,
  file: Segment,
  blocks: Block[],
  at: number,
  maxBytes: number,
): Promise<{ offset: number; bytes: Uint8Array }> {
  let { offset, length } = blocks[at] as Block;
  for (let next = blocks[++at]; next && length + next.length <= maxBytes; next = blocks[++at]) {
    offset = Math.min(offset, next.offset);
    length += next.length;
  }
  return { offset, bytes: await snapshot.read(file, { offset, length }) };
}

/** The entries in a range, a block at a time. The caller owns each array. */
export async function* scanSegment(
  snapshot: Snapshot,
  file: Segment,
  options: ScanOptions,
): AsyncGenerator<Entry[]> {
  const { end, reverse, bulkBytes } = options;
  const start =
    options.start !== undefined && options.start > file.meta.first ? options.start : file.meta.first;
  if (start > file.meta.last || (end !== undefined && end <= start)) return;
  const all = (await loadIndex(snapshot, file)).blocks;
  const blocks = all.slice(
    firstIndex(all, ({ last }) => last >= start),
    end === undefined ? all.length : firstIndex(all, ({ last }) => last >= end) + 1,
  );
  if (reverse) blocks.reverse();

  let held = { offset: 0, bytes: NO_BYTES };
  let readBytes = FIRST_READ_BYTES;
  for (const [at, block] of blocks.entries()) {
    const cacheKey = `${file.name}#${block.offset}`;
    let entries = bulkBytes ? undefined : snapshot.cache.get<Entry[]>(cacheKey);
    if (entries === undefined) {
      if (block.offset < held.offset || block.offset >= held.offset + held.bytes.length) {
        held = await readAhead(snapshot, file, blocks, at, bulkBytes ?? readBytes);
        readBytes = Math.min(MAX_READ_BYTES, readBytes * 2);
      }
      const from = block.offset - held.offset;
      const opened = openBlock(file, block, held.bytes.subarray(from, from + block.length));
      if (!bulkBytes) snapshot.cache.set(cacheKey, opened);
      entries = opened.value;
    }
    const inRange = entries.slice(
      firstIndex(entries, ({ key }) => key >= start),
      end === undefined ? entries.length : firstIndex(entries, ({ key }) => key >= end),
    );
    if (inRange.length > 0) yield reverse ? inRange.reverse() : inRange;
  }
}
