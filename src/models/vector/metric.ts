import { dot, squaredDistance } from "./kernel.ts";
import type { VectorMetric } from "./settings.ts";

/** How far vectors are from `query`. Lower is nearer under every metric. */
export function distanceFrom(query: Float32Array, metric: VectorMetric): (values: Float32Array) => number {
  if (metric === "euclidean")
    return (values) => Math.sqrt(squaredDistance(query, values, 0, 0, query.length));
  if (metric === "dot-product") return (values) => -dot(query, values);
  const querySquared = dot(query, query);
  return (values) => {
    const norms = Math.sqrt(querySquared * dot(values, values));
    return norms === 0 ? 0 : -Math.max(-1, Math.min(1, dot(query, values) / norms));
  };
}

export function scoreOf(distance: number, metric: VectorMetric): number {
  return metric === "cosine" ? -distance : distance;
}

/** Moves `values`, in place, to where the index clusters them: under cosine only the direction counts. */
export function toIndexSpace(values: Float32Array, metric: VectorMetric): Float32Array {
  const norm = metric === "cosine" ? Math.sqrt(dot(values, values)) : 0;
  if (norm > 0) for (let i = 0; i < values.length; i++) values[i] = (values[i] as number) / norm;
  return values;
}

/** How far centroids are from `query`, for the order in which to read their cells. */
export function centroidDistanceFrom(
  query: Float32Array,
  metric: VectorMetric,
): (centroid: Float32Array) => number {
  return distanceFrom(toIndexSpace(query.slice(), metric), metric === "cosine" ? "euclidean" : metric);
}
