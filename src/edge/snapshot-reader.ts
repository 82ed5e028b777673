import type { Checkpoint, ReadOptions } from "../base/api.ts";
import { invalidRequest, MillraceError, notFound } from "../base/errors.ts";
import { DEFAULT_WAIT_MS, MiB } from "../base/limits.ts";
import type { Allowance } from "../base/memory.ts";
import { sleep, tell } from "../base/runtime.ts";
import type { View } from "../contract/model.ts";
import { behindMinEpoch, type Query, readNamed, runRead } from "../contract/reads.ts";
import { noSuchStore, openSnapshot, type StoreContext, surroundings } from "../contract/store-context.ts";
import { deltaPieces, flushedFiles } from "../coordinator/subscribe/subscribers.ts";
import { findCheckpoint, liveCheckpoints } from "../manifest/checkpoints.ts";
import { bytesOf, type Manifest } from "../manifest/format.ts";
import type { Vacancy } from "../manifest/manifest-store.ts";
import { MissingFile, snapshotOf, withReload } from "../manifest/snapshot.ts";
import type { Caller } from "../storage/connections.ts";

const FIRST_POLL_MS = 50;
const LAST_POLL_MS = 1000;
/** The flush that ends a hold takes a while to commit. */
const HOLD_MARGIN_MS = 3000;
const STREAMED_DELTA_BYTES = 8 * MiB;
const WHOLE_DELTA_BYTES = 32 * MiB;
/** What a stored byte may become as JSON. */
const UNPACKED = 64;

/** Reads a store from R2 alone. */
export class SnapshotReader {
  readonly #context: StoreContext;
  readonly #cacheKey: string;
  readonly #look: () => Promise<void>;

  /** `bucketId` tells apart the buckets that share the cache. `look` asks the Coordinator for the usual pace. */
  constructor(context: StoreContext, bucketId: string, look: () => Promise<void>) {
    this.#look = look;
    this.#context = context;
    this.#cacheKey = `${bucketId}:${context.manifests.prefix}`;
  }

  async latest(stillLast?: (known: Manifest) => void): Promise<Manifest> {
    const { cache, manifests } = this.#context;
    const vacancyKey = `${this.#cacheKey} vacancy`;
    const vacancy = cache.get<Vacancy | null>(vacancyKey);
    if (vacancy && (await manifests.vacancy(vacancy))) throw noSuchStore(this.#context);
    if (vacancy) cache.set(vacancyKey, { value: null, bytes: 0 });
    const found = await manifests.find(cache.get<Manifest>(this.#cacheKey), stillLast);
    if ("floor" in found) cache.set(vacancyKey, { value: found, bytes: 50 });
    const manifest = "floor" in found ? null : found;
    if (manifest === null || manifest.status === "deleted") throw noSuchStore(this.#context);
    cache.set(this.#cacheKey, { value: manifest, bytes: 20_000 + 600 * manifest.files.length });
    return manifest;
  }

  /** As `latest`, but no further behind the writes than `flushIntervalMs`, if the Coordinator can be reached. */
  async current(stillLast?: (known: Manifest) => void): Promise<Manifest> {
    const { runtime } = this.#context;
    const manifest = await this.latest(stillLast);
    if (runtime.now() >= (manifest.heldUntil ?? -Infinity) + HOLD_MARGIN_MS) return manifest;
    await tell(runtime, "coordinator", this.#look());
    return this.latest();
  }

  async checkpoints(): Promise<Checkpoint[]> {
    return liveCheckpoints(await this.latest(), this.#context.runtime.now());
  }

  async read(name: string, query: Query, options: ReadOptions): Promise<unknown> {
    const { model, runtime } = this.#context;
    const read = readNamed(model, name);
    const { checkpoint, minEpoch = 0, timeoutMs = DEFAULT_WAIT_MS } = options;
    const run = (manifest: Manifest): Promise<unknown> =>
      runRead(this.#context, name, query, (...own) => this.#view(manifest, checkpoint, ...own));
    const pinned = read.pin?.(query);
    if (checkpoint !== undefined || pinned !== undefined) {
      const find = (): Promise<Manifest> =>
        checkpoint === undefined ? this.#retained(pinned as number) : this.atCheckpoint(checkpoint);
      return this.#onFixed(find, (manifest) => {
        if (manifest.flushedEpoch >= minEpoch) return run(manifest);
        throw invalidRequest(`that snapshot ends at epoch ${manifest.flushedEpoch}, before minEpoch`);
      });
    }

    const startedAt = runtime.now();
    for (let pauseMs = FIRST_POLL_MS; ; pauseMs = Math.min(LAST_POLL_MS, pauseMs * 2)) {
      // The read starts while the floor is checked, and counts only if its manifest passes.
      const early = new Map<Manifest, Promise<unknown>>();
      let manifest = await this.current((known) => {
        if (known.flushedEpoch < minEpoch || known.heldUntil !== undefined) return;
        early.set(known, run(known));
        void Promise.allSettled(early.values());
      });
      let leftMs = startedAt + timeoutMs - runtime.now();
      if (manifest.flushedEpoch >= minEpoch) {
        const reload = async (): Promise<number> => {
          manifest = await this.latest();
          return manifest.id;
        };
        const result = await withReload(
          () => manifest.id,
          reload,
          () => early.get(manifest) ?? run(manifest),
        );
        leftMs = startedAt + (read.waitMs?.(query, result) ?? 0) - runtime.now();
        if (leftMs <= 0) return result;
      }
      if (leftMs <= 0) throw behindMinEpoch("flushed", manifest.flushedEpoch, minEpoch);
      await sleep(runtime, Math.min(pauseMs, leftMs));
    }
  }

  /** What the flush that made a manifest changed, as JSON, and the memory that it takes to send. */
  async delta(manifestId: number): Promise<{ memoryBytes: number; pieces: AsyncGenerator<string> }> {
    const context = this.#context;
    const find = (): Promise<Manifest> => this.#retained(manifestId);
    const manifest = await find();
    const mostBytes = context.model.streamChanges ? STREAMED_DELTA_BYTES : WHOLE_DELTA_BYTES;
    async function* pieces(): AsyncGenerator<string> {
      try {
        yield* deltaPieces(context, manifest);
      } catch (error) {
        if (error instanceof MissingFile) await find();
        throw error;
      }
    }
    return {
      memoryBytes: Math.min(mostBytes, UNPACKED * bytesOf(flushedFiles(context, manifest))),
      pieces: pieces(),
    };
  }

  /** The bytes of one file of a checkpoint. */
  async *file(checkpoint: string, name: string, pieceBytes: number): AsyncGenerator<Uint8Array> {
    const manifest = await this.atCheckpoint(checkpoint);
    const file = manifest.files.find((one) => one.name === name);
    if (file === undefined) throw notFound(`the checkpoint has no file ${name}`);
    const snapshot = snapshotOf(this.#context.manifests, this.#context.cache, manifest, {});
    for (let offset = 0; offset < file.bytes; offset += pieceBytes)
      yield await snapshot.read(file, { offset, length: Math.min(pieceBytes, file.bytes - offset) });
  }

  /** A file missing from a fixed snapshot is lost, unless the snapshot has expired: `find` then says so. */
  async #onFixed<T>(find: () => Promise<Manifest>, use: (manifest: Manifest) => Promise<T>): Promise<T> {
    try {
      return await use(await find());
    } catch (error) {
      if (error instanceof MissingFile) await find();
      throw error;
    }
  }

  async #retained(id: number): Promise<Manifest> {
    const latest = await this.latest();
    if (id > latest.id) throw notFound(`there is no manifest ${id} yet`);
    const manifest = id === latest.id ? latest : await this.#context.manifests.retained(id);
    if (manifest?.storeId === latest.storeId) return manifest;
    throw new MillraceError(
      "snapshot_expired",
      `manifest ${id} is not retained; a checkpoint keeps a snapshot for longer`,
    );
  }

  async atCheckpoint(id: string): Promise<Manifest> {
    const { manifests, runtime } = this.#context;
    const { manifestId } = findCheckpoint(await this.latest(), id, runtime.now());
    const manifest = await manifests.slot(manifestId);
    // Only the real manifest of that slot holds the checkpoint that it added.
    if (manifest?.checkpoints.some((one) => one.id === id)) return manifest;
    findCheckpoint(await this.latest(), id, runtime.now());
    throw new MissingFile(manifests.key(manifestId));
  }

  #view(manifest: Manifest, checkpoint: string | undefined, caller: Caller, memory: Allowance): View {
    const snapshot = openSnapshot(this.#context, manifest, caller);
    const { epoch, settings } = snapshot;
    const source = checkpoint === undefined ? "flushed" : "checkpoint";
    return { snapshot, deltas: [], epoch, settings, ...surroundings(this.#context, memory), source };
  }
}
