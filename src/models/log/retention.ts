// What is dropped from the front of a log, and when.
import type { Snapshot } from "../../contract/index.ts";
import { type Chunk, chunkFrom, type Kind, recordEnds, textBytesOf } from "./chunk.ts";
import { isSegment, type LogFile, spansOf } from "./files.ts";
import { layoutOf } from "./layout.ts";
import type { LogSettings } from "./settings.ts";

const NEVER = Infinity;

/** How far past its retention a log may run, so that files are dropped whole instead of being rewritten. */
export const SLACK = 0.25;

/** The files of one kind, and what must be kept of them. */
export interface Sequence {
  kind: Kind;
  files: readonly LogFile[];
  /** Nothing below this offset is needed. */
  start: number;
  keepMs: number;
  keepBytes: number;
}

export function entriesOf(snapshot: Snapshot<LogSettings>): Sequence {
  const { entries: files, start } = layoutOf(snapshot);
  const { retentionSeconds = NEVER, retentionBytes = NEVER } = snapshot.settings;
  return { kind: "entries", files, start, keepMs: retentionSeconds * 1000, keepBytes: retentionBytes };
}

/** Hashes have files of their own, so that deduplication outlasts the entries. */
export function hashesOf(snapshot: Snapshot<LogSettings>): Sequence {
  const { hashes: files, end } = layoutOf(snapshot);
  const { dedupeWindowSeconds, dedupeMaxEntries } = snapshot.settings;
  const start = dedupeWindowSeconds === 0 ? end : Math.max(1, end - dedupeMaxEntries);
  return { kind: "hashes", files, start, keepMs: dedupeWindowSeconds * 1000, keepBytes: NEVER };
}

function totalBytes({ files }: Sequence): number {
  return files.reduce((sum, { meta }) => sum + meta.textBytes, 0);
}

/** For each file, when it can go whole once those before it have. Infinity is never. */
export function dropTimes(sequence: Sequence): number[] {
  const { files, start, keepMs, keepBytes } = sequence;
  let laterBytes = totalBytes(sequence);
  return files.map(({ meta }) => {
    laterBytes -= meta.textBytes;
    return meta.to <= start || laterBytes >= keepBytes ? 0 : meta.latestAt + keepMs;
  });
}

/** Whether truncation has dropped half of a file, by its entries or by its bytes. */
function isHalfDropped(file: LogFile, start: number): boolean {
  const { from, to } = file.meta;
  if (start <= from) return false;
  if (start - from >= to - start) return true;
  return !isSegment(file) && (spansOf(file, start, to)[0]?.offset ?? 0) >= file.bytes / 2;
}

/** When the oldest file must be rewritten, since it is too large or spans too long to wait for its drop. */
export function trimAt(sequence: Sequence): number {
  const { kind, files, start, keepMs, keepBytes } = sequence;
  const [oldest] = files;
  if (oldest === undefined) return NEVER;
  // Each such rewrite halves the file, so all of them together copy it once at most.
  if (kind === "entries" && isHalfDropped(oldest, start)) return 0;
  const { meta } = oldest;
  if (totalBytes(sequence) - meta.headBytes >= keepBytes * (1 + SLACK)) return 0;
  return meta.firstAt + keepMs * (1 + SLACK);
}

/** Given each chunk of the oldest file in turn, it gives what must be kept of it at `now`. */
export function trimmer(sequence: Sequence, now: number): (chunk: Chunk) => Chunk | undefined {
  const { kind, start, keepMs, keepBytes } = sequence;
  let spareBytes = totalBytes(sequence) - keepBytes;
  let keeping = false;
  return (chunk) => {
    if (keeping) return chunk;
    if (chunk.to <= start || chunk.at + keepMs <= now || textBytesOf(chunk) <= spareBytes) {
      spareBytes -= textBytesOf(chunk);
      return undefined;
    }
    keeping = true;
    if (kind === "hashes") return chunk;
    const spare = recordEnds(chunk.body).findIndex((end, index) => end - (index + 1) > spareBytes);
    return chunkFrom(chunk, Math.max(start, chunk.from + spare));
  };
}
