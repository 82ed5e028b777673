// Which neighbouring parts are rebuilt as one, and when. It goes by the manifest alone.
import { KiB, MiB, type Snapshot } from "../../../contract/index.ts";
import { rowBytes } from "../cells/codes.ts";
import type { Bits } from "../cells/kernel.ts";
import type { VectorSettings } from "../settings.ts";
import { stateOf, sumOf } from "../state.ts";
import { type Part, partsOf } from "./part.ts";

/** A rebuild holds the new index in memory, and reads all of its vectors. */
const MOST_INDEX_BYTES = 16 * MiB;
const MOST_RECORD_BYTES = 144 * MiB;
const MOST_ROWS = 256 * KiB;
/** Parts lighter than this count as equal, since a rebuild of them costs only its calls. */
const LIGHT = 1 / 512;
const MERGED_AT_ONCE = 4;
/** With this many parts that are less than half full, any two are merged; with twice as many, writers wait. */
const CROWDED = 12;
/** After this long with no flush, what was flushed is clustered without waiting for more. */
const REST_MS = 1500;
/** Dead vectors are cleared out once there is one for this many live ones. */
const LIVE_TO_DEAD = 6;
/** Fewer dimensions leave too few errors to cancel each other. */
const NARROW_FROM_DIMENSIONS = 64;
const NARROW_FROM_BYTES = 2 * MiB;

type Stored = Snapshot<VectorSettings>;

export function bitsFor(rows: number, dimensions: number): Bits {
  return dimensions >= NARROW_FROM_DIMENSIONS && rows * dimensions >= NARROW_FROM_BYTES ? 4 : 8;
}

/** Its metadata by field, and the cell of each row. */
export function columnBytes({ meta: { sections } }: Part): number {
  return (sections.at(-1) as number) - (sections[0] as number);
}

/** How much of the largest part it would fill. */
export function weightOf(part: Part, snapshot: Snapshot): number {
  const { rows, kills } = part.meta;
  const dimensions = stateOf(snapshot).dimensions ?? 1;
  const codeBytes = rows * rowBytes(dimensions, bitsFor(MOST_ROWS, dimensions));
  return Math.max(
    (codeBytes + 1.25 * columnBytes(part)) / MOST_INDEX_BYTES,
    sumOf(part.records, ({ bytes }) => bytes) / MOST_RECORD_BYTES,
    (rows + kills / 2) / MOST_ROWS,
  );
}

export function isIndexed(snapshot: Stored): boolean {
  return stateOf(snapshot).count >= snapshot.settings.exactBelow;
}

function needsCells({ meta }: Part, snapshot: Stored): boolean {
  const { splitAbove, maxCentroids } = snapshot.settings;
  const isAsSet = meta.clustered?.[0] === splitAbove && meta.clustered[1] === maxCentroids;
  return isIndexed(snapshot) && !isAsSet && (meta.largestCell > splitAbove || meta.cells > maxCentroids);
}

/** Each dead vector has one kill, and a kill outlives its vector until its own part is rebuilt. */
export function isWasteful(snapshot: Stored): boolean {
  const kills = sumOf(partsOf(snapshot.files), ({ meta }) => meta.kills);
  return kills > stateOf(snapshot).count / LIVE_TO_DEAD;
}

interface Window {
  parts: Part[];
  weight: number;
  heaviest: number;
  /** A newer part follows that would not fit in it. */
  isClosed: boolean;
}

/** Each stretch of two or more parts that fits in one: from the oldest on, and the longest first. */
function windowsOf(parts: readonly Part[], snapshot: Snapshot): Window[] {
  const weights = parts.map((part) => Math.max(LIGHT, weightOf(part, snapshot)));
  return parts.flatMap((_, start) => {
    const windows: Window[] = [];
    let [weight, heaviest] = [0, 0];
    for (const [at, next] of weights.slice(start, start + 4 * CROWDED).entries()) {
      weight += next;
      heaviest = Math.max(heaviest, next);
      if (weight > 1) break;
      const isClosed = weight + (weights[start + at + 1] ?? 0) > 1;
      if (at > 0) windows.unshift({ parts: parts.slice(start, start + at + 1), weight, heaviest, isClosed });
    }
    return windows;
  });
}

function isEven({ parts, weight, heaviest }: Window): boolean {
  return parts.length >= MERGED_AT_ONCE && heaviest <= 0.4 * weight;
}

function looseParts(snapshot: Snapshot): number {
  return partsOf(snapshot.files).filter((part) => weightOf(part, snapshot) < 0.5).length;
}

const planned = new WeakMap<readonly unknown[], Part[] | undefined>();

/** Light parts are merged in fours, and heavy ones only to fill a part: so a loaded vector is indexed twice more. */
export function planBySize(snapshot: Snapshot): Part[] | undefined {
  if (planned.has(snapshot.files)) return planned.get(snapshot.files);
  const windows = windowsOf(partsOf(snapshot.files), snapshot);
  const isFull = ({ weight, heaviest, isClosed }: Window): boolean =>
    weight >= (isClosed ? 0.6 : 0.87) && heaviest <= 0.7 * weight;
  const chosen =
    windows.find(isFull) ??
    windows.find((window) => isEven(window) && window.heaviest < 0.1) ??
    (looseParts(snapshot) >= CROWDED ? windows.sort((a, b) => a.weight - b.weight)[0] : undefined);
  planned.set(snapshot.files, chosen?.parts);
  return chosen?.parts;
}

export function isBehind(snapshot: Snapshot): boolean {
  const isCrowded = partsOf(snapshot.files).length >= 2 * CROWDED && looseParts(snapshot) >= 2 * CROWDED;
  return isCrowded && planBySize(snapshot) !== undefined;
}

/** `part`, with the neighbours that add little to the cost of its rebuild. */
export function withNeighbours(part: Part, snapshot: Snapshot): Part[] {
  const parts = partsOf(snapshot.files);
  let first = parts.indexOf(part);
  let last = first;
  let weight = weightOf(part, snapshot);
  const takes = (next: Part | undefined): boolean => {
    const more = next ? weightOf(next, snapshot) : Infinity;
    if (more > Math.max(LIGHT, 2 * weight) || weight + more > 1) return false;
    weight += more;
    return true;
  };
  while (last - first < 4 * CROWDED) {
    if (takes(parts[last + 1])) last++;
    else if (takes(parts[first - 1])) first--;
    else break;
  }
  return parts.slice(first, last + 1);
}

/** What is put off while a load goes on: merging heavier parts early, and clustering the last few flushes. */
export function planAtRest(snapshot: Stored): { parts: Part[]; dueAt: number } | undefined {
  const all = partsOf(snapshot.files);
  const lacking = all.findLast((part) => needsCells(part, snapshot));
  const parts =
    windowsOf(all, snapshot).find(isEven)?.parts ?? (lacking && withNeighbours(lacking, snapshot));
  return parts && { parts, dueAt: (all.at(-1) as Part).meta.flushedAt + REST_MS };
}

/** For `POST compact`. Oldest first, so that a kill is rebuilt after the vector that it names has gone. */
export function planForced(
  snapshot: Stored,
  epoch: number,
  wasteOf: (part: Part) => number,
): Part[] | undefined {
  const parts = partsOf(snapshot.files).filter(({ meta }) => meta.firstEpoch <= epoch);
  const windows = windowsOf(parts, snapshot);
  for (const part of parts) {
    const window = windows.find(({ parts: [first] }) => first === part);
    if (window) return window.parts;
    if (needsCells(part, snapshot) || (part.meta.asOf < epoch && wasteOf(part) > 0)) return [part];
  }
  return undefined;
}
