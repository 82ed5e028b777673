import { matrixOf, rowsOf } from "./cells.ts";
import { squaredDistance } from "./kernel.ts";

const ROUNDS = 6;

/**
 * Finds the row of `centroids` that is nearest to a point. The first few dimensions suggest one, and its
 * distance lets most of the others be given up early.
 */
export function nearestIn(centroids: Float32Array, dimensions: number): (point: Float32Array) => number {
  const count = centroids.length / dimensions;
  const stride = Math.min(dimensions, 16 * Math.ceil(dimensions / 256));
  const heads = new Float64Array(count);
  const finish = (point: Float32Array, row: number, bound: number): number => {
    let sum = heads[row] as number;
    for (let from = stride; from < dimensions && sum < bound; from += stride)
      sum += squaredDistance(point, centroids, row * dimensions, from, Math.min(dimensions, from + stride));
    return sum;
  };
  return (point) => {
    let nearest = 0;
    for (let row = 0; row < count; row++) {
      heads[row] = squaredDistance(point, centroids, row * dimensions, 0, stride);
      if ((heads[row] as number) < (heads[nearest] as number)) nearest = row;
    }
    let least = finish(point, nearest, Number.POSITIVE_INFINITY);
    for (let row = 0; row < count; row++) {
      if ((heads[row] as number) >= least) continue;
      const distance = finish(point, row, least);
      if (distance >= least) continue;
      least = distance;
      nearest = row;
    }
    return nearest;
  };
}

/** As k-means++ picks them, with multiples of the golden ratio in the place of chance. */
function seedsOf(points: readonly Float32Array[], count: number): Float32Array[] {
  const seeds = points.slice(0, 1);
  const gaps = new Float64Array(points.length).fill(Number.POSITIVE_INFINITY);
  while (seeds.length < count) {
    const last = seeds.at(-1) as Float32Array;
    let total = 0;
    for (const [at, point] of points.entries()) {
      gaps[at] = Math.min(gaps[at] as number, squaredDistance(point, last, 0, 0, last.length));
      total += gaps[at] as number;
    }
    let left = total * ((seeds.length * 0.618033988749895) % 1);
    const next = points.find((_, at) => {
      left -= gaps[at] as number;
      return left < 0;
    });
    if (next === undefined) break;
    seeds.push(next);
  }
  return seeds;
}

/** The centroids of up to `count` clusters: fewer if the points are too much alike. */
export function kMeans(points: readonly Float32Array[], count: number, dimensions: number): Float32Array[] {
  if (points.length === 0) return [];
  let centroids = matrixOf(seedsOf(points, count), dimensions);
  for (let round = 0; round < ROUNDS; round++) {
    const means = [...Map.groupBy(points, nearestIn(centroids, dimensions)).values()].map((members) => {
      const sums = new Float64Array(dimensions);
      for (const point of members)
        for (let i = 0; i < dimensions; i++) sums[i] = (sums[i] as number) + (point[i] as number);
      return new Float32Array(sums.map((sum) => sum / members.length));
    });
    centroids = matrixOf(means, dimensions);
  }
  return rowsOf(centroids, dimensions);
}
