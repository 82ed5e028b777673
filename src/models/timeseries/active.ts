// The series that count against `maxSeries`. They are the model's image, and all that stays in memory.
import { corrupt, seal, unseal, viewOf } from "../../contract/index.ts";
import { VERSION } from "./files/runs.ts";

const ENTRY_BYTES = 16;
const NEVER = -Infinity;

/** Hours since 1970. Activity goes by the samples' own times, so that history loads as it once arrived. */
export interface Hours {
  /** Of the newest sample. */
  newest: number;
  /** The same, but never ahead of the clock: one wrong time must not make every other series inactive. */
  present: number;
}

export function isActive(hour: number, { newest, present }: Hours): boolean {
  return hour >= newest - 1 || Math.abs(hour - present) <= 1;
}

/** A hash table from each active series' hash to the hour of its last sample. */
export class ActiveSeries {
  count = 0;
  #hours: Hours;
  #table = new Float64Array(2 * 16);

  constructor(hours: Hours) {
    this.#hours = hours;
  }

  static decode(hours: Hours, sealed: Uint8Array, name: string): ActiveSeries {
    const view = viewOf(unseal(VERSION, sealed, name));
    if (view.byteLength % ENTRY_BYTES !== 0) throw corrupt(name, "it is cut short");
    const active = new ActiveSeries(hours);
    active.#rebuild(view.byteLength / ENTRY_BYTES);
    for (let at = 0; at < view.byteLength; at += ENTRY_BYTES)
      active.note(view.getFloat64(at, true), view.getFloat64(at + 8, true));
    return active;
  }

  get hours(): Hours {
    return this.#hours;
  }

  get sizeBytes(): number {
    return this.#table.byteLength;
  }

  get encodedBytes(): number {
    return this.count * ENTRY_BYTES;
  }

  encode(): Uint8Array {
    const table = this.#table;
    const entries = new Float64Array(2 * this.count);
    for (let at = 0, next = 0; at < table.length; at += 2) {
      if (table[at] === 0) continue;
      entries[next++] = table[at] as number;
      entries[next++] = table[at + 1] as number;
    }
    return seal(VERSION, [new Uint8Array(entries.buffer)]);
  }

  /** Minus infinity if the series is not active. */
  hourOf(hash: number): number {
    const at = this.#placeOf(hash);
    return this.#table[at] === 0 ? NEVER : (this.#table[at + 1] as number);
  }

  /** How many would still be active at `hours`. */
  countAt(hours: Hours): number {
    if (hours === this.#hours) return this.count;
    const table = this.#table;
    let count = 0;
    for (let at = 0; at < table.length; at += 2)
      if (table[at] !== 0 && isActive(table[at + 1] as number, hours)) count++;
    return count;
  }

  /** Forgets the series that are not active at `hours`. */
  advance(hours: Hours): void {
    const count = this.countAt(hours);
    this.#hours = hours;
    if (count < this.count) this.#rebuild(count);
  }

  /** Returns whether that was news. */
  note(hash: number, hour: number): boolean {
    const table = this.#table;
    const at = this.#placeOf(hash);
    if (table[at] !== 0 && (table[at + 1] as number) >= hour) return false;
    if (table[at] === 0) this.count++;
    table[at] = hash;
    table[at + 1] = hour;
    if (this.count > 0.4 * table.length) this.#rebuild(this.count);
    return true;
  }

  #placeOf(hash: number): number {
    const table = this.#table;
    const mask = table.length - 1;
    let at = (hash << 1) & mask;
    while (table[at] !== 0 && table[at] !== hash) at = (at + 2) & mask;
    return at;
  }

  #rebuild(count: number): void {
    const old = this.#table;
    this.#table = new Float64Array(2 ** Math.max(5, Math.ceil(Math.log2(count / 0.4 + 1))));
    this.count = 0;
    for (let at = 0; at < old.length; at += 2) {
      const hour = old[at + 1] as number;
      if (old[at] !== 0 && isActive(hour, this.#hours)) this.note(old[at] as number, hour);
    }
  }
}
