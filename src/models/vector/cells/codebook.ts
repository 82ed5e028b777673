// The centroids of one part, in two levels: a vector is compared with each group's, and then with the
// cells' of the nearest few groups.
import { Codes, Needle } from "./codes.ts";
import { addTo, divide, goldenFraction } from "./points.ts";
import { CODING, type Turns } from "./turns.ts";

const ROUNDS = 4;
/** Up to this many cells, a second level saves nothing. */
const FLAT_CELLS = 64;
const GROUPS_SEARCHED = 5;

export class Codebook {
  /** Cells of one group are neighbours here, and so in the file. */
  readonly cells: Codes;
  readonly #groups: Codes;
  readonly #members: { first: number; cells: Codes }[] = [];
  readonly #needle: Needle;
  readonly #toGroups: Float64Array;
  readonly #toCells: Float64Array;

  constructor(groups: readonly (readonly Float64Array[])[], dimensions: number) {
    this.cells = Codes.of(groups.flat(), dimensions);
    const means = groups.map((cells) =>
      divide(cells.reduce(addTo, new Float64Array(dimensions)), cells.length),
    );
    this.#groups = Codes.of(means, dimensions);
    let first = 0;
    for (const { length } of groups) {
      this.#members.push({ first, cells: this.cells.slice(first, first + length) });
      first += length;
    }
    this.#needle = new Needle(dimensions);
    this.#toGroups = new Float64Array(groups.length);
    this.#toCells = new Float64Array(first);
  }

  /** About how many comparisons `nearest` makes. */
  get comparisons(): number {
    const groups = this.#groups.count;
    return groups + (Math.min(GROUPS_SEARCHED, groups) * this.cells.count) / groups;
  }

  nearest(point: Float64Array): number {
    if (this.cells.count === 1) return 0;
    const [needle, toGroups, toCells] = [this.#needle.set(point), this.#toGroups, this.#toCells];
    this.#groups.measure(needle, toGroups);
    let [nearest, least] = [0, Infinity];
    for (let left = Math.min(GROUPS_SEARCHED, toGroups.length); left > 0; left--) {
      const group = lowestOf(toGroups, toGroups.length);
      const { first, cells } = this.#members[group] as { first: number; cells: Codes };
      toGroups[group] = Infinity;
      cells.measure(needle, toCells);
      const cell = lowestOf(toCells, cells.count);
      if ((toCells[cell] as number) >= least) continue;
      least = toCells[cell] as number;
      nearest = first + cell;
    }
    return nearest;
  }
}

function lowestOf(values: Float64Array, count: number): number {
  let lowest = 0;
  for (let at = 1; at < count; at++) if ((values[at] as number) < (values[lowest] as number)) lowest = at;
  return lowest;
}

/** The mean of each of `count` clusters, or undefined for one that is empty. */
function meansOf(points: Codes, clusterOf: Int32Array, count: number): (Float64Array | undefined)[] {
  const sums = Array.from({ length: count }, () => new Float64Array(points.dimensions));
  const sizes = new Int32Array(count);
  for (let row = 0; row < clusterOf.length; row++) {
    const cluster = clusterOf[row] as number;
    points.addTo(row, sums[cluster] as Float64Array);
    (sizes[cluster] as number)++;
  }
  return sums.map((sum, at) => (sizes[at] ? divide(sum, sizes[at] as number) : undefined));
}

/** A point by the weight of its squared gap, squared again: in many dimensions all gaps are much alike. */
function farPoint(gaps: Float64Array, fraction: number): number {
  let left = 0;
  for (let row = 0; row < gaps.length; row++) left += (gaps[row] as number) ** 2;
  left *= fraction;
  for (let row = 0; row < gaps.length; row++) {
    left -= (gaps[row] as number) ** 2;
    if (left < 0) return row;
  }
  return -1;
}

/** Up to `count` clusters, fewer if the points are too much alike. */
async function kMeans(
  points: Codes,
  count: number,
  turns: Turns,
): Promise<{ centroids: Float64Array[]; clusterOf: Int32Array }> {
  const needle = new Needle(points.dimensions);
  const [gaps, distances] = [new Float64Array(points.count), new Float64Array(points.count)];
  const clusterOf = new Int32Array(points.count);
  const claim = (centroid: Float64Array, cluster: number): void => {
    points.measure(needle.set(centroid), distances);
    // What is nearer than this is the error of the codes.
    const noise = needle.squared / 4096;
    for (let row = 0; row < gaps.length; row++) {
      const gap = Math.max(0, (distances[row] as number) - noise);
      if (cluster > 0 && gap >= (gaps[row] as number)) continue;
      gaps[row] = gap;
      clusterOf[row] = cluster;
    }
  };
  let seeds = 0;
  for (let row = 0; row !== -1 && seeds < count; row = farPoint(gaps, goldenFraction(seeds))) {
    claim(points.get(row), seeds++);
    await turns.spend(points.count);
  }
  let centroids: Float64Array[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    centroids = meansOf(points, clusterOf, seeds).filter((mean) => mean !== undefined);
    for (const [cluster, centroid] of centroids.entries()) {
      claim(centroid, cluster);
      await turns.spend(points.count);
    }
  }
  return { centroids, clusterOf };
}

/** At most `count` cells for points like those of `sample`. */
export async function train(sample: Codes, count: number, turns: Turns): Promise<Codebook> {
  const { dimensions } = sample;
  if (count <= FLAT_CELLS) return new Codebook([(await kMeans(sample, count, turns)).centroids], dimensions);
  const groupOf = (await kMeans(sample, Math.ceil(Math.sqrt(count)), turns)).clusterOf;
  const point = new Float64Array(dimensions);
  // A border between groups cuts some clusters, and their strays take cells that others need. So each point
  // then joins the group of its nearest cell, and the cells are chosen again.
  for (let isDraft = true; ; isDraft = false) {
    const members = [...Map.groupBy(groupOf.keys(), (row) => groupOf[row]).values()];
    const groups: Float64Array[][] = [];
    for (const rows of members) {
      const share = 1 + Math.floor(((count - members.length) * rows.length) / sample.count);
      groups.push((await kMeans(sample.pick(rows), isDraft ? Math.ceil(share / 2) : share, turns)).centroids);
    }
    const codebook = new Codebook(groups, dimensions);
    if (!isDraft) return codebook;
    const groupOfCell = groups.flatMap((cells, group) => cells.map(() => group));
    for (const row of groupOf.keys()) {
      groupOf[row] = groupOfCell[codebook.nearest(sample.get(row, point))] as number;
      await turns.spend(CODING + codebook.comparisons);
    }
  }
}
