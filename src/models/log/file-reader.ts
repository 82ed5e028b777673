// Reads chunks in rounds. All the R2 calls of a round start at once, and most reads need one round.
import { type ByteRange, corrupt, type Snapshot } from "../../contract/index.ts";
import { type Block, blocksOf, chunksOf } from "./block.ts";
import type { Chunk } from "./chunk.ts";
import { isSegment, type LogFile, spansOf } from "./files.ts";
import { openSegment, SEGMENT_READ_BYTES } from "./segment-file.ts";

/** An open segment holds a decoded block, which can be one record of the largest size. */
const ROUND_SEGMENTS = 6;
const BLOCK_OVERHEAD_BYTES = 200;

export interface Wanted {
  from?: number;
  /** The offset after the last that is needed. */
  to?: number;
  /** A round ends when it has this many stored bytes. */
  roundBytes: number;
  /** Whether others are likely to want the same bytes soon. */
  cached?: boolean;
}

/** Neighbouring spans of one file. A segment has none, and is read as far as it is iterated. */
interface Part {
  file: LogFile;
  spans: ByteRange[];
  /** Whether they reach the end of the file. */
  isLast: boolean;
}

interface Round {
  parts: Part[];
  bytes: number;
  segments: number;
}

function roundsOf(files: readonly LogFile[], wanted: Wanted): Round[] {
  const { from = 1, to = Infinity, roundBytes } = wanted;
  const rounds: Round[] = [];
  const partOf = (file: LogFile, bytes: number): Part => {
    let round = rounds.at(-1);
    if (!round || round.bytes >= roundBytes || round.segments >= ROUND_SEGMENTS) {
      round = { parts: [], bytes: 0, segments: 0 };
      rounds.push(round);
    }
    round.bytes += bytes;
    if (isSegment(file)) round.segments++;
    if (round.parts.at(-1)?.file !== file) round.parts.push({ file, spans: [], isLast: true });
    return round.parts.at(-1) as Part;
  };
  for (const file of files) {
    if (file.meta.to <= from || file.meta.from >= to) continue;
    if (isSegment(file)) partOf(file, Math.min(file.bytes, SEGMENT_READ_BYTES));
    else {
      for (const span of spansOf(file, from, to)) {
        const part = partOf(file, span.length);
        part.spans.push(span);
        part.isLast = span.offset + span.length === file.bytes;
      }
    }
  }
  return rounds;
}

/** The most stored bytes that `readChunks` holds at once. */
export function heldBytes(files: readonly LogFile[], wanted: Wanted): number {
  return roundsOf(files, wanted).reduce((most, { bytes }) => Math.max(most, bytes), 0);
}

async function loadBlocks(snapshot: Snapshot, { file, spans }: Part, cached: boolean): Promise<Block[]> {
  const keyOf = ({ offset }: ByteRange): string => `${file.name}#${offset}`;
  const found = new Map(spans.map((span) => [span, snapshot.cache.get<Block[]>(keyOf(span))]));
  const missing = spans.filter((span) => found.get(span) === undefined);
  const read = missing.length > 0 ? await snapshot.readRanges(file, missing) : [];
  for (const [at, span] of missing.entries()) {
    const bytes = read[at] as Uint8Array;
    // A cached span must not keep alive the others that were read with it.
    const own = cached && bytes.length < bytes.buffer.byteLength ? new Uint8Array(bytes) : bytes;
    const value = blocksOf(own, span.offset, file.name);
    found.set(span, value);
    if (cached)
      snapshot.cache.set(keyOf(span), { value, bytes: own.length + value.length * BLOCK_OVERHEAD_BYTES });
  }
  return spans.flatMap((span) => found.get(span) as Block[]);
}

/** The chunks of a part, a block at a time. */
async function open(
  snapshot: Snapshot,
  part: Part,
  { from = 1, cached = false }: Wanted,
): Promise<Iterable<Iterable<Chunk>> | AsyncIterable<Iterable<Chunk>>> {
  if (isSegment(part.file)) return openSegment(snapshot, part.file, from, cached);
  const blocks = await loadBlocks(snapshot, part, cached);
  return blocks.filter(({ to }) => to > from).map((block) => chunksOf(block, from));
}

/**
 * The chunks of `files`, a block at a time, from the one that holds `from` to at least the one before `to`.
 * Stop iterating to stop reading.
 */
export async function* readChunks(
  snapshot: Snapshot,
  files: readonly LogFile[],
  wanted: Wanted,
): AsyncGenerator<Chunk[]> {
  let next = wanted.from ?? 1;
  for (const { parts } of roundsOf(files, wanted)) {
    const opened = await Promise.all(parts.map((part) => open(snapshot, part, wanted)));
    for (const { file, isLast } of parts) {
      const { name, meta } = file;
      next = Math.max(next, meta.from);
      // Taken out of the list, so that its bytes are free before the next round's arrive.
      for await (const block of opened.shift() ?? []) {
        const chunks = [...block];
        for (const { from, to } of chunks) {
          // Hashes have a gap wherever deduplication was off.
          if (meta.kind === "entries" && from > next) throw corrupt(name, `it lacks offset ${next}`);
          next = to;
        }
        yield chunks;
      }
      if (isLast && next !== meta.to)
        throw corrupt(name, `it ends before offset ${next}, and not before ${meta.to}`);
    }
  }
}
