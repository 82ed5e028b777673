// Reductions of many numbers to one, which the aggregations share with the functions over time.

/** Its state is `width` numbers from `at` on, which start as zeros. `count` includes the value at hand. */
export interface Fold {
  width: number;
  add(state: Float64Array, at: number, value: number, count: number): void;
  result(state: Float64Array, at: number, count: number): number;
}

/** Neumaier's sum: the second number collects what rounding takes from the first. */
function addExactly(state: Float64Array, at: number, value: number): void {
  const sum = state[at] as number;
  const next = sum + value;
  const lost = Math.abs(sum) >= Math.abs(value) ? sum - next + value : value - next + sum;
  state[at] = next;
  state[at + 1] = Number.isFinite(next) ? (state[at + 1] as number) + lost : 0;
}

const total = (state: Float64Array, at: number): number => (state[at] as number) + (state[at + 1] as number);
const first = (state: Float64Array, at: number): number => state[at] as number;

/** A sum that would overflow goes on at this scale, which changes no digit of it. */
const SHRUNK = 2 ** -64;

function addToMean(state: Float64Array, at: number, value: number): void {
  if (state[at + 2] === 0 && !Number.isFinite((state[at] as number) + value)) {
    state[at] = (state[at] as number) * SHRUNK;
    state[at + 1] = (state[at + 1] as number) * SHRUNK;
    state[at + 2] = 1;
  }
  addExactly(state, at, state[at + 2] ? value * SHRUNK : value);
}

/** Welford's method: the sum of squared distances, and the mean. */
function addToVariance(state: Float64Array, at: number, value: number, count: number): void {
  const distance = value - (state[at + 1] as number);
  const mean = (state[at + 1] as number) + distance / count;
  state[at] = (state[at] as number) + distance * (value - mean);
  state[at + 1] = mean;
}

export const FOLDS = {
  sum: { width: 2, add: addExactly, result: total },
  avg: {
    width: 3,
    add: addToMean,
    result: (state, at, count) => total(state, at) / count / (state[at + 2] ? SHRUNK : 1),
  },
  // Any number is preferred to NaN.
  min: {
    width: 1,
    add(state, at, value, count) {
      if (count === 1 || value < (state[at] as number) || Number.isNaN(state[at])) state[at] = value;
    },
    result: first,
  },
  max: {
    width: 1,
    add(state, at, value, count) {
      if (count === 1 || value > (state[at] as number) || Number.isNaN(state[at])) state[at] = value;
    },
    result: first,
  },
  count: { width: 1, add() {}, result: (_state, _at, count) => count },
  group: { width: 1, add() {}, result: () => 1 },
  stdvar: { width: 2, add: addToVariance, result: (state, at, count) => first(state, at) / count },
  stddev: { width: 2, add: addToVariance, result: (state, at, count) => Math.sqrt(first(state, at) / count) },
} satisfies Record<string, Fold>;

/** What a quantile is where `q` is not from 0 to 1. */
export function beyondQuantiles(q: number): number | undefined {
  return q >= 0 && q <= 1 ? undefined : q * Infinity;
}

/** It reorders `values`. NaN counts as the least. */
export function quantile(q: number, values: Float64Array): number {
  const beyond = beyondQuantiles(q);
  if (beyond !== undefined) return beyond;
  values.sort();
  let nans = 0;
  while (Number.isNaN(values[values.length - 1 - nans])) nans++;
  const rank = q * (values.length - 1);
  const below = Math.floor(rank);
  const above = Math.min(values.length - 1, below + 1);
  if (below < nans) return Number.NaN;
  const weight = rank - below;
  return (values[below - nans] as number) * (1 - weight) + (values[above - nans] as number) * weight;
}

/** The operations that sorting so many numbers is counted as. */
export function sortCost(count: number): number {
  return 20 + 2 * count * Math.log2(count + 1);
}
