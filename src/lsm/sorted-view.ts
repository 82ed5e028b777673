import { firstIndex } from "../base/search.ts";
import type { Snapshot } from "../manifest/snapshot.ts";
import { DELETE, type Entry, type Key, type KeyRange, lastWriteWins, type Merge, OPERAND } from "./entry.ts";
import type { Memtable } from "./memtable.ts";
import { foldVersions, mergeSources } from "./merge.ts";
import { runsOf, scanRun } from "./runs.ts";
import { getFromSegment, type ScanOptions } from "./segment-reader.ts";

export interface SortedSources {
  snapshot: Snapshot;
  /** Oldest first. */
  deltas: readonly { readonly memtable: Memtable }[];
  epoch: number;
}

/**
 * Memtables and segments as one sorted map, as of one epoch.
 *
 * @example
 * const entry = await new SortedView(view).get(toKey("ada"));
 */
export class SortedView {
  readonly #sources: SortedSources;
  readonly #merge: Merge;

  constructor(sources: SortedSources, merge: Merge = lastWriteWins) {
    this.#sources = sources;
    this.#merge = merge;
  }

  async get(key: Key): Promise<Entry | undefined> {
    const versions = await this.versions(key);
    const entry = versions.length > 0 ? this.#merge(versions, true) : undefined;
    return entry?.kind === DELETE ? undefined : entry;
  }

  /** What `get` would merge: newest first, as far as the first that is not an operand. */
  async versions(key: Key): Promise<Entry[]> {
    const { snapshot, deltas, epoch } = this.#sources;
    let versions: Entry[] = [];
    const settled = (): boolean => (versions.at(-1)?.kind ?? OPERAND) !== OPERAND;
    for (const { memtable } of deltas.toReversed()) {
      versions = versions.concat(memtable.versions(key, epoch));
      if (settled()) return versions;
    }
    for (const { files } of runsOf(snapshot.files)) {
      const file = files[firstIndex(files, ({ meta }) => meta.last >= key)];
      const entry = file && (await getFromSegment(snapshot, file, key));
      if (entry) versions.push(entry);
      if (settled()) break;
    }
    return versions;
  }

  /** The live entries in a range, in batches. Stop iterating to stop reading. */
  async *scan(range: ScanOptions = {}): AsyncGenerator<Entry[]> {
    for await (const batch of this.scanVersions(range)) {
      const live = foldVersions(batch, this.#merge, true);
      if (live.length > 0) yield live;
    }
  }

  /** Every stored version in a range, tombstones too, for a caller that must bound its work on dead keys. */
  scanVersions(range: KeyRange & ScanOptions): AsyncGenerator<Entry[]> {
    const { snapshot, deltas, epoch } = this.#sources;
    const inMemory = deltas.toReversed().map(({ memtable }) => memtable.scan(range, epoch));
    const stored = runsOf(snapshot.files).map((run) => scanRun(snapshot, run, range));
    return mergeSources([...inMemory, ...stored], range.reverse);
  }
}
