import type { FlushEvent } from "../base/api.ts";
import { hasCode, invalidRequest, MillraceError } from "../base/errors.ts";
import type { KvChanges, KvEntry, KvPage, kv } from "../models/kv/index.ts";
import type { CallOptions } from "./connection.ts";
import { applyDelta, applyWrites } from "./replica-entries.ts";
import type { Store } from "./store.ts";

const REBUILD_TRIES = 5;

export interface ReplicaOptions extends CallOptions {
  /** `durable` follows each write as soon as it is safe. Default: `flushed`, which follows the flushes. */
  level?: "durable" | "flushed";
  /** Keep only the keys that start with this. */
  prefix?: string;
  /** Past this the replica fails with `limit_exceeded`. Default: 1,000,000. */
  maxEntries?: number;
  /** Called after each delta and each rebuild. */
  onChange?(replica: Replica): void;
}

const isLive = ({ expiresAt }: KvEntry): boolean => (expiresAt ?? Infinity) > Date.now();

/**
 * A kv store in local memory, as of its latest flush, or with `level: "durable"` its latest write.
 *
 * @example
 * const flags = await Replica.open(client.store("kv", "flags"));
 * if (flags.get("dark-mode")?.value) …
 */
export class Replica {
  readonly #store: Store<typeof kv>;
  readonly #options: ReplicaOptions;
  readonly #closing = new AbortController();
  readonly #signal: AbortSignal;
  #entries = new Map<string, KvEntry>();
  #epoch = -1;
  /** The last durable write when it first connected. */
  #openAt: number | undefined;
  #progress = Promise.withResolvers<void>();
  #ended: { error: unknown } | undefined;

  /** Resolves once the first snapshot is in memory. */
  static async open(store: Store<typeof kv>, options: ReplicaOptions = {}): Promise<Replica> {
    const replica = new Replica(store, options);
    await replica.reach(0);
    await replica.reach(replica.#openAt ?? 0);
    return replica;
  }

  private constructor(store: Store<typeof kv>, options: ReplicaOptions) {
    this.#store = store;
    this.#options = options;
    this.#signal = AbortSignal.any([this.#closing.signal, ...(options.signal ? [options.signal] : [])]);
    (options.level === "durable" ? this.#followWrites() : this.#follow()).catch((error: unknown) => {
      this.#ended ??= { error };
      this.#progress.resolve();
    });
  }

  /** It holds exactly the writes through this epoch. */
  get epoch(): number {
    return this.#epoch;
  }

  /** Like `entries` and `reach`, it throws once the replica has stopped following, so it is never stale in silence. */
  get(key: string): KvEntry | undefined {
    const entry = this.#checked().get(key);
    return entry && isLive(entry) ? entry : undefined;
  }

  /** In no particular order. */
  entries(): KvEntry[] {
    return [...this.#checked().values()].filter(isLive);
  }

  async reach(epoch: number): Promise<void> {
    for (this.#checked(); this.#epoch < epoch; this.#checked()) await this.#progress.promise;
  }

  close(): void {
    this.#ended ??= { error: invalidRequest("the replica is closed") };
    this.#closing.abort();
  }

  #checked(): Map<string, KvEntry> {
    if (this.#ended) throw this.#ended.error;
    return this.#entries;
  }

  async #follow(): Promise<void> {
    for await (const event of this.#store.subscribe({ deltas: true, signal: this.#signal })) {
      if (
        event.type === "flush"
          ? event.epochRange[1] <= this.#epoch
          : event.type === "hello" && this.#epoch >= 0
      )
        continue;
      if (event.type !== "flush" || !(await this.#apply(event))) await this.#rebuild();
      this.#changed();
    }
  }

  /** Each round starts from a flushed snapshot, and ends when the store says that it must start again. */
  async #followWrites(): Promise<void> {
    const { prefix = "" } = this.#options;
    const signal = this.#signal;
    for (let failures = 0; failures < REBUILD_TRIES; failures++) {
      // Asked first, so that a store which is made again during the scan is not taken for the one that was read.
      const status = await this.#store.status({ signal }).catch(unless("not_found"));
      await this.#rebuild();
      const position = { from: this.#epoch, manifestId: status?.manifestId, signal };
      for await (const event of this.#store.subscribe({ level: "durable", ...position })) {
        if (event.type === "resync") break;
        if (event.type === "hello") this.#openAt ??= event.durable;
        if (event.type === "write") {
          applyWrites(this.#entries, prefix, event);
          this.#checkSize(this.#entries);
          this.#epoch = event.epochRange[1];
          failures = 0;
        }
        this.#changed();
      }
    }
    throw new MillraceError("snapshot_expired", "the store is written faster than a replica can load it");
  }

  #changed(): void {
    this.#progress.resolve();
    this.#progress = Promise.withResolvers();
    this.#options.onChange?.(this);
  }

  /** False where there is a gap. */
  async #apply({
    epochRange: [after, through],
    manifestId,
    delta: inline,
  }: FlushEvent<KvChanges>): Promise<boolean> {
    if (after !== this.#epoch) return false;
    const delta =
      inline ??
      (await this.#store
        .delta(manifestId, { signal: this.#signal })
        .catch(unless("snapshot_expired", "too_large")));
    if (!delta) return false;
    applyDelta(this.#entries, this.#options.prefix ?? "", delta);
    this.#checkSize(this.#entries);
    this.#epoch = through;
    return true;
  }

  async #rebuild(): Promise<void> {
    for (let tries = 0; tries < REBUILD_TRIES; tries++) {
      if (await this.#load().catch(unless("snapshot_expired"))) return;
    }
    throw new MillraceError(
      "snapshot_expired",
      "snapshots are collected before a scan can end; raise collectGraceSeconds",
    );
  }

  async #load(): Promise<true> {
    const entries = new Map<string, KvEntry>();
    let page: KvPage | undefined;
    do {
      const query = { prefix: this.#options.prefix, cursor: page?.cursor ?? undefined, limit: 1000 };
      const reading = this.#store.read("scan", query, { read: "flushed", signal: this.#signal });
      // A store that does not exist yet is an empty one.
      page = await (page ? reading : reading.catch(unless("not_found")));
      for (const entry of page?.entries ?? []) entries.set(entry.key, entry);
      this.#checkSize(entries);
    } while (page?.cursor);
    this.#entries = entries;
    this.#epoch = page?.epoch ?? 0;
    return true;
  }

  #checkSize(entries: Map<string, KvEntry>): void {
    const { maxEntries = 1_000_000 } = this.#options;
    if (entries.size <= maxEntries) return;
    for (const [key, entry] of entries) if (!isLive(entry)) entries.delete(key);
    if (entries.size > maxEntries)
      throw new MillraceError("limit_exceeded", `the replica would hold more than ${maxEntries} entries`);
  }
}

function unless(...codes: MillraceError["code"][]): (error: unknown) => undefined {
  return (error) => {
    if (!hasCode(error, ...codes)) throw error;
  };
}
