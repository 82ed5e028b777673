import type { Address } from "../base/api.ts";
import { corrupt, MillraceError } from "../base/errors.ts";
import { listPages, type ObjectStore } from "../storage/object-store.ts";
import { decodeDocument, encodeDocument, type Manifest } from "./format.ts";

const TRIES = 10;

export interface Slot {
  id: number;
  uploadedAt: number;
}

/**
 * A store's numbered manifests, and its floor. From the floor up the manifests are real and have no gaps.
 * Below it a slot may be empty, or hold a stalled writer's put that nobody built on.
 */
export class ManifestStore {
  readonly objects: ObjectStore;
  readonly prefix: string;
  readonly #floorKey: string;

  constructor(objects: ObjectStore, { model, store }: Address) {
    this.objects = objects;
    this.prefix = `${model}/${store}/`;
    // Outside the prefix, because it outlives the store: it keeps a writer that stalled across a
    // deletion from committing into the next store of that name.
    this.#floorKey = `_floor/${model}/${store}`;
  }

  key(id: number): string {
    return `${this.prefix}manifest/${String(id).padStart(20, "0")}.manifest`;
  }

  putIfAbsent(manifest: Manifest): Promise<boolean> {
    return this.objects.put(this.key(manifest.id), encodeDocument(manifest), "absent");
  }

  /** Whatever the slot holds. It is real only if the floor, read afterwards, is not above it. */
  async slot(id: number): Promise<Manifest | null> {
    const key = this.key(id);
    const object = await this.objects.get(key);
    const manifest = object && decodeDocument<Manifest>(object.bytes, key);
    if (manifest && manifest.id !== id) throw corrupt(key, `it holds manifest ${manifest.id}`);
    return manifest;
  }

  /** Manifest `id`, or null if it is not retained. */
  async retained(id: number): Promise<Manifest | null> {
    const manifest = await this.slot(id);
    return manifest && id >= (await this.floor()) ? manifest : null;
  }

  async slots(): Promise<Slot[]> {
    const slots: Slot[] = [];
    for await (const page of listPages(this.objects, `${this.prefix}manifest/`)) {
      for (const { key, uploadedAt } of page) {
        const id = /\/(\d{20})\.manifest$/.exec(key)?.[1];
        if (id !== undefined) slots.push({ id: Number(id), uploadedAt });
      }
    }
    return slots;
  }

  /** The store's state, or null if there is no store. With a `known` manifest it makes no list call. */
  async latest(known?: Manifest | null): Promise<Manifest | null> {
    let start = known ?? (await this.#highestListed());
    for (let tries = 0; tries < TRIES; tries++) {
      const last = start && (await this.#lastFrom(start));
      const floor = await this.floor();
      if (last && last.id >= floor) return last;
      // Collection overtook us, or the store is gone.
      start = await this.slot(floor);
      if (start === null && floor === (await this.floor())) return this.#nothingAt(floor);
    }
    throw new MillraceError("unavailable", `the manifests of ${this.prefix} change too fast to read`);
  }

  async floor(): Promise<number> {
    return (await this.#readFloor()).floor;
  }

  /** Returns the floor, which is higher than `floor` if another has raised it further. */
  async raiseFloor(floor: number): Promise<number> {
    for (let tries = 0; tries < TRIES; tries++) {
      const now = await this.#readFloor();
      if (now.floor >= floor) return now.floor;
      // Conditional, so that a put that lands late cannot lower it.
      const condition = now.etag === undefined ? "absent" : { etag: now.etag };
      if (await this.objects.put(this.#floorKey, encodeDocument({ floor }), condition)) return floor;
    }
    throw new MillraceError("unavailable", `${this.#floorKey} changes too fast to raise`);
  }

  async #readFloor(): Promise<{ floor: number; etag?: string }> {
    const object = await this.objects.get(this.#floorKey);
    if (object === null) return { floor: 1 };
    return {
      floor: decodeDocument<{ floor: number }>(object.bytes, this.#floorKey).floor,
      etag: object.etag,
    };
  }

  async #highestListed(): Promise<Manifest | null> {
    const last = (await this.slots()).at(-1);
    return last ? this.slot(last.id) : null;
  }

  /** An empty slot at the floor means no store, unless manifests stand above it. */
  async #nothingAt(floor: number): Promise<Manifest | null> {
    const highest = await this.#highestListed();
    return highest && highest.id >= floor ? this.retained(highest.id) : null;
  }

  /** Doubles its stride while slots are full and halves it when one is empty. */
  async #lastFrom(start: Manifest): Promise<Manifest> {
    let last = start;
    let stride = 1;
    for (let probes = 0; probes < 500; probes++) {
      const next = await this.slot(last.id + stride);
      if (next === null && stride === 1) return last;
      // The second probe keeps a stride of 1, since being one behind is the common case.
      stride = next === null ? stride / 2 : probes === 0 ? 1 : stride * 2;
      last = next ?? last;
    }
    throw new MillraceError("unavailable", `the manifests of ${this.prefix} change too fast to read`);
  }
}
