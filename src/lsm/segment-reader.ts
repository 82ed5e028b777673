// Reading files in order of key.
import { NO_BYTES } from "../base/bytes.ts";
import { KiB } from "../base/limits.ts";
import type { Allowance } from "../base/memory.ts";
import type { Snapshot } from "../manifest/snapshot.ts";
import type { Block } from "./block.ts";
import type { Entry, KeyRange } from "./entry.ts";
import type { Slice } from "./row.ts";
import type { Run } from "./runs.ts";
import { cachedBlock, openBlock, openSegment, type Place, type SegmentIndex } from "./segment-index.ts";
import type { Segment } from "./segment-writer.ts";

const FIRST_READ_BYTES = 64 * KiB;
const MAX_READ_BYTES = 512 * KiB;
const LEAST_BATCH = 32;

export interface ScanOptions extends KeyRange {
  /** For a single pass over much data: read this much at a time, and leave the block cache alone. */
  bulkBytes?: number;
  /** About how many entries the caller will take. The first read of each file then covers that many. */
  expected?: number;
  /** The longest read, unless `bulkBytes` is given. Default: 512 KiB. */
  maxReadBytes?: number;
  /** With `bulkBytes`: start each read while the one before it is being used, which holds twice as much. */
  overlap?: boolean;
  /** Pays for what the scan holds. A scan that is left early gives nothing back. */
  memory?: Allowance;
}

/** The blocks from `at` towards `last` that fit in `maxBytes`, one at least, and the block after them. */
function spanFrom(index: SegmentIndex, at: number, last: number, maxBytes: number): [Place, number] {
  const step = last < at ? -1 : 1;
  let end = at;
  for (let bytes = index.place(at).length; end !== last; end += step) {
    bytes += index.place(end + step).length;
    if (bytes > maxBytes) break;
  }
  return [index.place(Math.min(at, end), Math.max(at, end)), end + step];
}

/** The parts of a file's blocks that lie in a range. With `reverse` the last block comes first. */
export async function* scanBlocks(
  snapshot: Snapshot,
  file: Segment,
  options: ScanOptions,
): AsyncGenerator<Slice<Block>> {
  const { end, reverse, bulkBytes, expected, memory, maxReadBytes = MAX_READ_BYTES } = options;
  const { meta } = file;
  const start = options.start !== undefined && options.start > meta.first ? options.start : meta.first;
  if (start > meta.last || (end !== undefined && end <= start)) return;
  const index = await openSegment(snapshot, file);
  const { lasts } = index;
  const low = lasts.seek(start);
  const high = Math.min(lasts.count - 1, end === undefined ? lasts.count : lasts.seek(end));
  const [first, last, step] = reverse ? [high, low, -1] : [low, high, 1];
  const read = ({ offset, length }: Place): Promise<Uint8Array> => snapshot.read(file, { offset, length });
  let paidBytes = 0;
  const pay = async (bytes: number): Promise<void> => {
    if (bytes > paidBytes) await memory?.reserve(bytes - paidBytes);
    paidBytes = Math.max(paidBytes, bytes);
  };

  // The range may start at the very end of one block, and end at the very start of another.
  let readBytes =
    expected === undefined
      ? FIRST_READ_BYTES
      : meta.indexOffset * (expected / meta.count + 2.2 / lasts.count);
  let held = { offset: 0, bytes: NO_BYTES };
  let ahead: Promise<Uint8Array> | undefined;
  for (let at = first; at !== last + step; at += step) {
    const place = index.place(at);
    let block = bulkBytes ? undefined : cachedBlock(snapshot, place);
    if (block === undefined) {
      if (!place.sealed && (place.offset < held.offset || place.offset >= held.offset + held.bytes.length)) {
        const spanBytes = bulkBytes ?? Math.min(readBytes, maxReadBytes);
        const [span, next] = spanFrom(index, at, last, spanBytes);
        await pay(span.length);
        held = { offset: span.offset, bytes: await (ahead ?? read(span)) };
        readBytes *= 4;
        const goesOn = bulkBytes && options.overlap && at !== last && next !== last + step;
        ahead = goesOn ? read(spanFrom(index, next, last, spanBytes)[0]) : undefined;
        // Its failure is thrown above, if the scan gets that far.
        void Promise.allSettled([ahead]);
      }
      const from = place.offset - held.offset;
      const sealed = place.sealed ?? held.bytes.subarray(from, from + place.length);
      block = openBlock(place, sealed, bulkBytes ? undefined : snapshot);
    }
    if (memory) await pay(held.bytes.length + block.sizeBytes);
    const from = at === low ? block.seek(start) : 0;
    const to = at === high && end !== undefined ? block.seek(end) : block.count;
    if (from < to) yield { rows: block, from, to };
  }
  memory?.hold(-paidBytes);
}

/** The entries in a range, at most a block at a time. The caller owns each array. */
export async function* scanSegment(
  snapshot: Snapshot,
  file: Segment,
  options: ScanOptions,
): AsyncGenerator<Entry[]> {
  const most = Math.max(LEAST_BATCH, options.expected ?? Infinity);
  for await (const { rows, from, to } of scanBlocks(snapshot, file, options)) {
    for (let done = 0; done < to - from; done += most) {
      yield options.reverse
        ? rows.entries(Math.max(from, to - done - most), to - done).reverse()
        : rows.entries(from + done, Math.min(to, from + done + most));
    }
  }
}

export async function* scanRun(snapshot: Snapshot, run: Run, options: ScanOptions): AsyncGenerator<Entry[]> {
  for (const file of options.reverse ? run.files.toReversed() : run.files)
    yield* scanSegment(snapshot, file, options);
}
