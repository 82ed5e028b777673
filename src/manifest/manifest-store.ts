import type { Address } from "../base/api.ts";
import { corrupt, unavailable } from "../base/errors.ts";
import { SingleFlight } from "../base/serial.ts";
import { listPages, type ObjectStore } from "../storage/object-store.ts";
import { decodeDocument, encodeDocument, encodeManifest, type Manifest } from "./format.ts";

const TRIES = 10;

const NOTE_EVERY = 32;

interface Floor {
  floor: number;
  /** A manifest that was the latest not long ago. */
  recent?: number;
}

/** There is no store, and the next one of this name starts at `floor`. */
export interface Vacancy {
  floor: number;
}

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
  readonly #noting = new SingleFlight<boolean>();
  readonly #warn: (error: unknown) => void;

  /** `warn` hears of a failure that nothing depends on. */
  constructor(
    objects: ObjectStore,
    { model, store }: Address,
    warn: (error: unknown) => void = console.warn,
  ) {
    this.#warn = warn;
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
    return this.objects.put(this.key(manifest.id), encodeManifest(manifest), "absent");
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

  /** From slot `first` up. */
  async slots(first = 1): Promise<Slot[]> {
    const slots: Slot[] = [];
    for await (const page of listPages(this.objects, `${this.prefix}manifest/`, this.key(first - 1))) {
      for (const { key, uploadedAt } of page) {
        const id = /\/(\d{20})\.manifest$/.exec(key)?.[1];
        if (id !== undefined) slots.push({ id: Number(id), uploadedAt });
      }
    }
    return slots;
  }

  /** The store's state, or null if there is no store. With a `known` manifest that is retained, it lists nothing. */
  async latest(known?: Manifest | null): Promise<Manifest | null> {
    const found = await this.find(known);
    return "floor" in found ? null : found;
  }

  /**
   * As `latest`, with what makes the next search for an absent store cheaper. `stillLast` is called if nothing
   * follows `known`, which is then the answer unless the floor has passed it.
   */
  async find(known?: Manifest | null, stillLast?: (known: Manifest) => void): Promise<Manifest | Vacancy> {
    let last = known && (await this.#lastFrom(known));
    if (last && last === known) stillLast?.(last);
    for (let tries = 0; tries < TRIES; tries++) {
      const { floor, recent } = await this.#readFloor();
      if (last && last.id >= floor) return last;
      // There is none to go on from, or collection overtook it.
      const highest =
        (await this.slots(recent)).at(-1) ?? (recent > floor ? (await this.slots(floor)).at(-1) : undefined);
      if (highest === undefined) return { floor };
      last = await this.slot(highest.id);
    }
    throw unavailable(`the manifests of ${this.prefix} change too fast to read`);
  }

  /** A quick proof that there is no store, or null for no proof. With the last one, it lists nothing. */
  async vacancy(last?: Vacancy): Promise<Vacancy | null> {
    if (last)
      return (await this.slot(last.floor)) === null && (await this.floor()) === last.floor ? last : null;
    const [floor, page] = await Promise.all([this.floor(), this.objects.list(`${this.prefix}manifest/`)]);
    return page.objects.length === 0 && page.cursor === undefined ? { floor } : null;
  }

  async floor(): Promise<number> {
    return (await this.#readFloor()).floor;
  }

  /** Whether the manifest that was just put in slot `id` is real. Some are noted, to shorten later listings. */
  async confirm(id: number): Promise<boolean> {
    const now = await this.#readFloor();
    if (id >= now.recent + NOTE_EVERY && !this.#noting.busy)
      this.#noting.run(() => this.#replaceFloor(now, { floor: now.floor, recent: id })).catch(this.#warn);
    return now.floor <= id;
  }

  /** Returns the floor, which is higher than `floor` if another has raised it further. */
  async raiseFloor(floor: number): Promise<number> {
    for (let tries = 0; tries < TRIES; tries++) {
      const now = await this.#readFloor();
      if (now.floor >= floor) return now.floor;
      if (await this.#replaceFloor(now, now.recent > floor ? { floor, recent: now.recent } : { floor }))
        return floor;
    }
    throw unavailable(`${this.#floorKey} changes too fast to raise`);
  }

  /** Conditional, so that a put that lands late cannot lower it. */
  #replaceFloor({ etag }: { etag?: string }, next: Floor): Promise<boolean> {
    return this.objects.put(this.#floorKey, encodeDocument(next), etag === undefined ? "absent" : { etag });
  }

  async #readFloor(): Promise<Required<Floor> & { etag?: string }> {
    const object = await this.objects.get(this.#floorKey);
    const { floor, recent = floor } = object
      ? decodeDocument<Floor>(object.bytes, this.#floorKey)
      : { floor: 1 };
    return { floor, recent, etag: object?.etag };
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
    throw unavailable(`the manifests of ${this.prefix} change too fast to read`);
  }
}
