import type { Json } from "../base/api.ts";
import { fromBase64 } from "../base/bytes.ts";
import { corrupt, MillraceError, unavailable } from "../base/errors.ts";
import type { Cache } from "../storage/cache.ts";
import type { ByteRange } from "../storage/object-store.ts";
import { type JoinOptions, readJoined } from "../storage/ranges.ts";
import { MAX_EMBEDDED_BYTES } from "./attempt.ts";
import type { FileRef, Manifest } from "./format.ts";
import type { ManifestStore } from "./manifest-store.ts";

/** A read-only view of one manifest. */
export interface Snapshot<Settings = unknown> {
  /** The store's name. */
  readonly store: string;
  /** Differs between two stores that had the same name. */
  readonly storeId: number;
  readonly manifestId: number;
  /** It holds exactly the writes through this epoch. */
  readonly epoch: number;
  readonly settings: Settings;
  /** What the last flush left. Null before the first. */
  readonly state: Json;
  readonly files: readonly FileRef[];
  /** Shared by the isolate. Start each key with a file's name, which no other file anywhere has. */
  readonly cache: Cache;
  /** Start at once all the reads that do not depend on each other. The result is shared: do not change it. */
  read(file: FileRef, range?: ByteRange): Promise<Uint8Array>;
  /** Many ranges of a file, in any order, with few calls: those that lie near each other share one. */
  readRanges(file: FileRef, ranges: readonly ByteRange[], options?: JoinOptions): Promise<Uint8Array[]>;
}

/** A file that a snapshot names is gone. A newer manifest has probably replaced it. */
export class MissingFile extends MillraceError {
  constructor(key: string) {
    super("corrupt", `${key} is missing from R2`);
  }
}

type Fetch = (key: string, fileBytes: number, range?: ByteRange) => Promise<Uint8Array | undefined>;

export function snapshotOf<Settings>(
  store: ManifestStore,
  cache: Cache,
  manifest: Manifest,
  settings: Settings,
  fetch: Fetch = async (key, _, range) => (await store.objects.get(key, range))?.bytes,
): Snapshot<Settings> {
  const { storeId, id: manifestId, flushedEpoch: epoch, state, files } = manifest;
  const embedded = (file: FileRef, range?: ByteRange): Uint8Array | undefined => {
    if (file.bytes > MAX_EMBEDDED_BYTES) return undefined;
    // A model may have copied the reference without its content.
    const content = file.content ?? files.find(({ name }) => name === file.name)?.content;
    if (content === undefined) return undefined;
    return new Uint8Array(fromBase64(content).subarray(range?.offset, range && range.offset + range.length));
  };
  const read: Snapshot["read"] = async (file, range) => {
    const key = store.prefix + file.name;
    const bytes = embedded(file, range) ?? (await fetch(key, file.bytes, range));
    if (bytes === undefined) throw new MissingFile(key);
    if (bytes.length !== (range?.length ?? file.bytes)) throw corrupt(key, "it is not of its stated length");
    return bytes;
  };
  return {
    store: store.prefix.split("/")[1] ?? "",
    storeId,
    manifestId,
    epoch,
    settings,
    state,
    files,
    cache,
    read,
    readRanges: (file, ranges, options) => readJoined(ranges, (span) => read(file, span), options),
  };
}

const RELOADS = 8;

/**
 * Runs `use` again when collection has taken a file from under it. `reload` gives the id of the latest
 * manifest; if `current` was that already, the file is truly lost.
 */
export async function withReload<T>(
  current: () => number,
  reload: () => Promise<number>,
  use: () => Promise<T>,
): Promise<T> {
  for (let reloads = 0; reloads < RELOADS; reloads++) {
    const used = current();
    try {
      return await use();
    } catch (error) {
      if (!(error instanceof MissingFile) || (await reload()) === used) throw error;
    }
  }
  throw unavailable("files are collected faster than this can read them; raise collectGraceSeconds");
}
