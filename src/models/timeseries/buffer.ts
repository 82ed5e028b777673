import type { LabelSet } from "./labels.ts";
import type { HeldPart, Selection, Source } from "./read/part.ts";
import { SAMPLE_BYTES, Samples } from "./samples.ts";
import { ALL_TIME, type TimeRange } from "./time.ts";

/** A slice of its write's labels, a place in two lists and a map, and its place in a flush's order. */
const SERIES_BYTES = 100;
const PARTS_AT_ONCE = 256;
const NONE = -1;

/** Samples in the order of their arrival, each linked to the one before it of its series. */
export class SampleBuffer {
  readonly samples = new Samples();
  readonly #labels: LabelSet[] = [];
  readonly #newest: number[] = [];
  /** By 30 bits of the hash, or the next free number: hashing the labels again would cost more. */
  readonly #slots = new Map<number, number>();
  #before = new Int32Array(0);

  get count(): number {
    return this.samples.length;
  }

  get seriesCount(): number {
    return this.#labels.length;
  }

  /** Without the text of the labels, and with the copy that a flush makes of a series' samples. */
  get sizeBytes(): number {
    const { heldBytes, length } = this.samples;
    return heldBytes + length * SAMPLE_BYTES + this.#before.byteLength + this.#labels.length * SERIES_BYTES;
  }

  /** The series' number here, which it is given if it has none. */
  slotOf(labels: LabelSet, hash: number): number {
    const key = this.#keyOf(labels, hash);
    let slot = this.#slots.get(key);
    if (slot === undefined) {
      slot = this.#labels.push(labels) - 1;
      this.#newest.push(NONE);
      this.#slots.set(key, slot);
    }
    return slot;
  }

  /** The place of the sample that came last, if the series has one. */
  newestOf(labels: LabelSet, hash: number): number | undefined {
    return this.#newest[this.#slots.get(this.#keyOf(labels, hash)) ?? NONE];
  }

  add(slot: number, from: Samples, at: number): void {
    const { samples } = this;
    samples.copy(from, at);
    if (this.#before.length < samples.length) {
      const larger = new Int32Array(samples.times.length);
      larger.set(this.#before);
      this.#before = larger;
    }
    this.#before[samples.length - 1] = this.#newest[slot] as number;
    this.#newest[slot] = samples.length - 1;
  }

  /** Calls `visit` with each series in order of labels, until it is done with the one before. */
  async each(visit: (labels: LabelSet, samples: Samples) => Promise<void> | undefined): Promise<void> {
    const samples = new Samples();
    for (const slot of this.#sorted([...this.#labels.keys()])) {
      samples.length = 0;
      this.#read(slot, this.count, ALL_TIME, samples);
      const visiting = visit(this.#labels[slot] as LabelSet, samples);
      if (visiting) await visiting;
    }
  }

  /** Reads what it holds now, whatever is added later. */
  scanner(): (selection: Selection) => Source {
    const { count, seriesCount } = this;
    return (selection) => this.#scan(count, seriesCount, selection);
  }

  *#scan(
    count: number,
    seriesCount: number,
    { matches, range, needle = "" }: Selection,
  ): Generator<HeldPart[]> {
    const slots: number[] = [];
    for (let slot = 0; slot < seriesCount; slot++) {
      const labels = this.#labels[slot] as LabelSet;
      if (labels.includes(needle) && matches(labels)) slots.push(slot);
    }
    let parts: HeldPart[] = [];
    for (const slot of this.#sorted(slots)) {
      const part: HeldPart = {
        labels: this.#labels[slot] as LabelSet,
        first: Infinity,
        last: -Infinity,
        count: 0,
        read: (into, within) => this.#read(slot, count, within, into),
      };
      for (
        let at = this.#next(slot, NONE, count, range);
        at !== NONE;
        at = this.#next(slot, at, count, range)
      ) {
        part.first = Math.min(part.first, this.samples.time(at));
        part.last = Math.max(part.last, this.samples.time(at));
        part.count++;
      }
      if (part.count === 0 || parts.push(part) < PARTS_AT_ONCE) continue;
      yield parts;
      parts = [];
    }
    yield parts;
  }

  #keyOf(labels: LabelSet, hash: number): number {
    for (let key = hash & 0x3fffffff; ; key++) {
      const slot = this.#slots.get(key);
      if (slot === undefined || this.#labels[slot] === labels) return key;
    }
  }

  #sorted(slots: number[]): number[] {
    const labels = this.#labels;
    return slots.sort((a, b) => ((labels[a] as LabelSet) < (labels[b] as LabelSet) ? -1 : 1));
  }

  /** Going back from `after`, or from the newest: the next of the first `count` samples that is in range. */
  #next(slot: number, after: number, count: number, { start, end }: TimeRange): number {
    const { times } = this.samples;
    let at = (after === NONE ? this.#newest[slot] : this.#before[after]) as number;
    while (at !== NONE && (at >= count || (times[at] as number) < start || (times[at] as number) > end))
      at = this.#before[at] as number;
    return at;
  }

  /** Adds a series' samples to `into` in order of time. Of two with one time, the later to come stays. */
  #read(slot: number, count: number, range: TimeRange, into: Samples): void {
    const { samples } = this;
    const places: number[] = [];
    let ordered = true;
    for (
      let at = this.#next(slot, NONE, count, range);
      at !== NONE;
      at = this.#next(slot, at, count, range)
    ) {
      if (places.length > 0 && samples.time(at) > samples.time(places[places.length - 1] as number))
        ordered = false;
      places.push(at);
    }
    if (!ordered) places.sort((a, b) => samples.time(b) - samples.time(a) || b - a);
    into.reserve(places.length);
    for (let index = places.length - 1; index >= 0; index--) {
      const at = places[index] as number;
      if (index === 0 || samples.time(places[index - 1] as number) !== samples.time(at))
        into.copy(samples, at);
    }
  }
}
