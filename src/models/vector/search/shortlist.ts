import type { Directory } from "../parts/directory.ts";
import type { Place } from "../parts/records.ts";
import { sumOf } from "../state.ts";
import { shareBelow } from "./odds.ts";

/** The share of the true nearest that may be expected among those whose exact values are not read. */
const MISSED = 0.02;

export interface Estimate extends Place {
  distance: number;
  /** The standard deviation of the error in `distance`. */
  error: number;
}

/** The rows that seem nearest by their codes. */
export class Shortlist {
  /** A row that seems further away than this is not wanted. */
  limit = Infinity;
  /** Whether every row that it was offered is still in it. */
  complete = true;
  readonly #wanted: number;
  readonly #room: number;
  readonly #estimates: Estimate[] = [];

  constructor(wanted: number, room: number) {
    this.#wanted = wanted;
    this.#room = room;
  }

  get size(): number {
    return this.#estimates.length;
  }

  /** How far the last of the wanted seems. Infinite while there are too few. */
  get bound(): number {
    return this.#sorted()[this.#wanted - 1]?.distance ?? Infinity;
  }

  add(directory: Directory, row: number, distance: number, error: number): void {
    if (this.#estimates.push({ directory, row, distance, error }) >= 2 * this.#room) this.#sorted();
  }

  /** The wanted, and those of the rest whose errors could well put them among these. */
  worthReading(): Estimate[] {
    const sorted = this.#sorted();
    const [last, next] = sorted.slice(this.#wanted - 1);
    if (last === undefined || next === undefined) return sorted;
    const chances = sorted
      .slice(this.#wanted)
      .map(
        ({ distance, error }) =>
          error && shareBelow(last.distance, distance, Math.hypot(error, last.error / 2)),
      );
    let left = sumOf(chances, (chance) => chance);
    let count = this.#wanted;
    while (count < sorted.length && left > MISSED * this.#wanted)
      left -= chances[count++ - this.#wanted] as number;
    return sorted.slice(0, count);
  }

  #sorted(): Estimate[] {
    const estimates = this.#estimates.sort((a, b) => a.distance - b.distance);
    if (estimates.length > this.#room) {
      this.limit = (estimates[this.#room] as Estimate).distance;
      this.complete = false;
      estimates.length = this.#room;
    }
    return estimates;
  }
}
