// Which cells are worth reading. The distances of a cell's vectors from the query are taken to be normally
// distributed, as its directory entry suggests. That gives how many of them lie within any bound.
// Distances here are squared; under dot-product they are twice the negated product.
import { Needle } from "../cells/codes.ts";
import { product, subtract } from "../cells/points.ts";
import type { CellPlace } from "../parts/cell-reader.ts";
import type { Cell, Directory } from "../parts/directory.ts";

/** A cell that mixes clusters is far from normal, so each part's nearest few are read if they can hold a match. */
const NEAREST_CELLS = 6;
const NEAREST_AT_HAND = 16;
const NEARLY = 1.3;
/** In standard deviations: the odds of lying further out count as none. */
const REACH = 5;

export interface Prospect extends CellPlace {
  outlook: Outlook;
  /** Its vectors that may pass the filter. */
  count: number;
  /** How far its centroid is. */
  distance: number;
  mean: number;
  spread: number;
  /** None of its vectors is nearer. */
  floor: number;
  /** It is read whatever the odds, if `floor` allows a match. */
  near: boolean;
}

/** The share of a normal distribution that lies below `bound`, roughly. */
export function shareBelow(bound: number, mean: number, spread: number): number {
  if (bound === Infinity) return 1;
  if (spread === 0) return mean <= bound ? 1 : 0;
  const z = (mean - bound) / spread;
  return z > REACH ? 0 : 1 / (1 + Math.exp(z * (1.6 + 0.06 * z * z)));
}

/** The `count` lowest of `values`, ascending. */
function lowest(values: Float64Array, count: number): Float64Array {
  const kept = new Float64Array(count).fill(Infinity);
  for (let next = 0; next < values.length; next++) {
    const value = values[next] as number;
    let at = count - 1;
    if (value >= (kept[at] as number)) continue;
    for (; at > 0 && (kept[at - 1] as number) > value; at--) kept[at] = kept[at - 1] as number;
    kept[at] = value;
  }
  return kept;
}

/** The cells of one part as a query sees them. They are thousands, so only those within reach become objects. */
export class Outlook {
  readonly directory: Directory;
  /** How many cells with a vector to offer are still to be read. */
  left = 0;
  readonly #byDot: boolean;
  readonly #counts: Int32Array | undefined;
  /** Of each cell that is still to be read, the vectors that may pass the filter. */
  readonly #unread: Int32Array;
  readonly #distances: Float64Array;
  readonly #means: Float64Array;
  readonly #spreads: Float64Array;
  readonly #length: number;
  readonly #nearUpTo: number;

  /** `counts` are the cells' own unless a filter lowers them. */
  constructor(directory: Directory, point: Float64Array, byDot: boolean, counts?: Int32Array) {
    const { origin, alignment, centroids, cells, whole } = directory;
    const { length } = cells;
    const needle = new Needle(point.length).set(byDot ? point : subtract(point.slice(), origin));
    const numbers = new Float64Array(3 * length);
    const distances = numbers.subarray(0, length);
    const means = numbers.subarray(length, 2 * length);
    const spreads = numbers.subarray(2 * length);
    if (length > 0) centroids.measure(needle, distances, byDot);
    const base = byDot ? -2 * product(point, origin) : 0;
    for (let cell = 0; cell < length; cell++) {
      const { middle, spread } = cells[cell] as Cell;
      const measured = distances[cell] as number;
      const distance = byDot ? base + measured : Math.max(0, measured);
      const across = 4 * (byDot ? needle.squared : distance) * middle * alignment;
      const along = byDot ? 0 : Math.min(spread, middle / 4);
      distances[cell] = distance;
      means[cell] = byDot ? distance : distance + middle;
      spreads[cell] = Math.sqrt(across + along * along);
    }
    const most = Math.max(NEAREST_CELLS, whole ? Math.min(NEAREST_AT_HAND, length >> 4) : 0);
    const nearest = lowest(distances, most);
    const nearly = byDot || whole ? Infinity : NEARLY * (nearest[0] as number);
    this.directory = directory;
    this.#byDot = byDot;
    this.#counts = counts;
    this.#unread = new Int32Array(length);
    this.#distances = distances;
    this.#means = means;
    this.#spreads = spreads;
    this.#length = Math.sqrt(needle.squared);
    this.#nearUpTo = Math.min(nearest[most - 1] as number, nearly);
  }

  /** Marks every cell as still to be read. */
  rewind(): void {
    const { cells } = this.directory;
    const [unread, counts] = [this.#unread, this.#counts];
    let left = 0;
    for (let cell = 0; cell < unread.length; cell++) {
      unread[cell] = counts ? (counts[cell] as number) : (cells[cell] as Cell).count;
      if (unread[cell] !== 0) left++;
    }
    this.left = left;
  }

  /** Marks a cell as read. False if it was already. */
  take(cell: number): boolean {
    if (this.#unread[cell] === 0) return false;
    this.#unread[cell] = 0;
    this.left--;
    return true;
  }

  /** A distance within which one unread cell alone has `wanted` vectors. Infinite if none has so many. */
  ceiling(wanted: number): number {
    const [unread, means, spreads] = [this.#unread, this.#means, this.#spreads];
    let least = Infinity;
    for (let cell = 0; cell < unread.length; cell++) {
      const top = (means[cell] as number) + 3 * (spreads[cell] as number);
      if (top < least && (unread[cell] as number) >= wanted) least = top;
    }
    return least;
  }

  /** The unread cells that are near, or have any odds of a vector within `bound`. */
  within(bound: number): Prospect[] {
    const { directory } = this;
    const [unread, distances, means, spreads] = [this.#unread, this.#distances, this.#means, this.#spreads];
    const prospects: Prospect[] = [];
    for (let cell = 0; cell < unread.length; cell++) {
      const count = unread[cell] as number;
      const distance = distances[cell] as number;
      const mean = means[cell] as number;
      const spread = spreads[cell] as number;
      const near = distance <= this.#nearUpTo;
      if (count === 0 || (!near && mean - REACH * spread > bound)) continue;
      const { radius } = directory.cells[cell] as Cell;
      const floor = this.#byDot
        ? distance - 2 * radius * this.#length
        : Math.max(0, Math.sqrt(distance) - radius) ** 2;
      prospects.push({ outlook: this, directory, cell, count, distance, mean, spread, floor, near });
    }
    return prospects;
  }
}

function expectedWithin(bound: number, { count, mean, spread, floor }: Prospect): number {
  return floor > bound ? 0 : count * shareBelow(bound, mean, spread);
}

function totalWithin(bound: number, prospects: readonly Prospect[]): number {
  let expected = 0;
  for (const prospect of prospects) expected += expectedWithin(bound, prospect);
  return expected;
}

/** The distance within which `wanted` vectors are expected, or `ceiling` if that is less. */
export function boundFor(wanted: number, prospects: readonly Prospect[], ceiling: number): number {
  if (totalWithin(ceiling, prospects) <= wanted) return ceiling;
  let [low, high] = [Infinity, ceiling];
  for (const { floor } of prospects) low = Math.min(low, floor);
  if (high === Infinity) {
    const tops = Float64Array.from(prospects, ({ mean, spread }) => mean + 3 * spread);
    high = tops.sort()[Math.min(tops.length, wanted) - 1] as number;
  }
  let open = prospects;
  for (let halvings = 0; halvings < 10; halvings++) {
    const middle = (low + high) / 2;
    if (totalWithin(middle, open) < wanted) low = middle;
    else {
      high = middle;
      open = open.filter(({ mean, spread }) => mean - REACH * spread <= middle);
    }
  }
  return high;
}

/** The likeliest of `prospects` first, as many as leave no more than `missed` vectors expected within `bound`. */
export function likeliest(prospects: readonly Prospect[], bound: number, missed: number): Prospect[] {
  const rated: { prospect: Prospect; expected: number }[] = [];
  const sure: Prospect[] = [];
  let left = 0;
  for (const prospect of prospects) {
    const expected = expectedWithin(bound, prospect);
    // What is in memory already costs next to nothing.
    const isCheap = prospect.directory.whole !== undefined && expected > missed / 30;
    if (isCheap || (prospect.near && prospect.floor <= bound)) sure.push(prospect);
    else if (expected > 0) {
      left += expected;
      rated.push({ prospect, expected });
    }
  }
  if (left <= missed) return sure;
  for (const { prospect, expected } of rated.sort((a, b) => b.expected - a.expected)) {
    if (left <= missed) break;
    left -= expected;
    sure.push(prospect);
  }
  return sure;
}
