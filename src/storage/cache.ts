import { LRUCache } from "lru-cache";

export interface Sized<T> {
  value: T;
  /** The memory that `value` holds. */
  bytes: number;
}

/**
 * Decoded parts of immutable files, bounded by their size. It holds values and never promises:
 * a promise belongs to the request that made it, and never settles if that request is cancelled.
 */
export class Cache {
  readonly #entries: LRUCache<string, Sized<unknown>>;

  constructor(maxBytes: number) {
    this.#entries = new LRUCache({
      maxSize: maxBytes,
      maxEntrySize: Math.ceil(maxBytes / 2),
      sizeCalculation: (entry, key) => Math.ceil(entry.bytes) + key.length + 100,
    });
  }

  get<T>(key: string): T | undefined {
    return this.#entries.get(key)?.value as T | undefined;
  }

  set(key: string, entry: Sized<unknown>): void {
    this.#entries.set(key, entry);
  }

  async load<T>(key: string, load: () => Promise<Sized<T>>): Promise<T> {
    const hit = this.get<T>(key);
    if (hit !== undefined) return hit;
    const entry = await load();
    this.set(key, entry);
    return entry.value;
  }
}
