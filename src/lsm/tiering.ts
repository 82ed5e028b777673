import { KiB, MiB } from "../base/limits.ts";
import type { Run, RunId } from "./runs.ts";
import { WHOLE_BYTES } from "./segment-index.ts";

/** This many neighbours of about one size are merged, so an entry is rewritten log6(flushes) times. */
const TIER_RUNS = 6;
const MAX_INPUTS = 16;
/** Below this, size makes no difference to what a merge costs. */
const SMALL_RUN_BYTES = 64 * KiB;
/** A merge of smaller runs costs too little to be worth putting off. */
const LARGE_RUN_BYTES = MiB;
/** With this many runs beyond a tier's, neighbours are merged even if their sizes differ. */
const CROWDED_RUNS = 14;
/** The share of the stored bytes that deletes must have made dead. It bounds what is rewritten for each. */
const DEAD_SHARE = 1 / 3;
/** With less than both, a merge's calls cost more than the space that it frees. */
const LEAST_DELETES = 64;
const LEAST_DEAD_BYTES = 16 * KiB;

/** At this many runs, writers are held back. */
export function maxRuns(tierRuns: number = TIER_RUNS): number {
  return tierRuns + 26;
}

/** Neighbouring runs, newest first, and the run that they become. */
export interface Job {
  inputs: readonly Run[];
  output: RunId;
}

export function jobOf(runs: readonly Run[]): Job {
  const inputs = runs.slice(-MAX_INPUTS);
  const level = 1 + Math.max(...inputs.map(({ id }) => id[2]));
  return { inputs, output: [(inputs.at(-1) as Run).id[0], (inputs[0] as Run).id[1], level] };
}

/** The newest merge in progress, and the runs that are newer than it. */
export function unfinished(runs: readonly Run[]): { job?: Job; newer: readonly Run[] } {
  for (const [at, run] of runs.entries()) {
    const [oldest, newest] = run.id;
    const inputs = runs.filter(
      (other) => other !== run && other.id[0] >= oldest && other.id[1] <= newest && other.id[2] < run.id[2],
    );
    if (inputs.length > 0) return { job: { inputs, output: run.id }, newer: runs.slice(0, at) };
  }
  return { newer: runs };
}

function similarRuns(runs: readonly Run[], tierRuns: number): readonly Run[] | undefined {
  for (let start = 0; start + TIER_RUNS <= runs.length; start++) {
    let largest = Math.max(SMALL_RUN_BYTES, (runs[start] as Run).bytes);
    let end = start + 1;
    for (let run = runs[end]; run && run.bytes <= 2 * largest; run = runs[++end])
      largest = Math.max(largest, run.bytes);
    const similar = runs.slice(start, end);
    // A run that lies in the manifest costs a read no call, so such runs can wait for a larger merge.
    const embedded = similar.filter(({ files }) =>
      files.every(({ content }) => content !== undefined),
    ).length;
    if (
      similar.length - embedded >= (largest < LARGE_RUN_BYTES ? TIER_RUNS : tierRuns) ||
      similar.length >= Math.max(MAX_INPUTS, tierRuns)
    )
      return similar;
  }
  return undefined;
}

const bytes = (runs: readonly Run[]): number => runs.reduce((sum, run) => sum + run.bytes, 0);

function cheapestNeighbours(runs: readonly Run[]): readonly Run[] | undefined {
  const windows = runs.slice(TIER_RUNS - 1).map((_, start) => runs.slice(start, start + TIER_RUNS));
  return windows.sort((a, b) => bytes(a) - bytes(b))[0];
}

/** The merge that sizes call for. New small runs go before a long merge, so that it does not stall writers. */
export function planBySize(runs: readonly Run[], tierRuns: number = TIER_RUNS): Job | undefined {
  const { job, newer } = unfinished(runs);
  const chosen =
    similarRuns(newer, tierRuns) ??
    (!job && runs.length > tierRuns + CROWDED_RUNS ? cheapestNeighbours(runs) : undefined);
  return chosen ? jobOf(chosen) : job;
}

/** Merges everything, once enough may be deleted. Any tombstone may hide an average entry of each older run. */
export function planForSpace(runs: readonly Run[]): Job | undefined {
  let deletes = 0;
  let deadBytes = 0;
  for (const run of runs) {
    let count = 0;
    for (const { meta } of run.files) {
      count += meta.count;
      deletes += meta.deletes ?? meta.unresolved;
    }
    deadBytes += run.bytes * Math.min(1, deletes / count);
  }
  const isWorthIt = deletes >= LEAST_DELETES || deadBytes >= LEAST_DEAD_BYTES;
  return isWorthIt && deadBytes >= bytes(runs) * DEAD_SHARE ? jobOf(runs) : undefined;
}

/**
 * Brings the large runs down to `most`, by merging the neighbours of which the largest is the least part.
 * Each of their bytes then moves into a run that is as many times larger as can be had, and so moves seldom.
 */
export function planForReads(runs: readonly Run[], most = Infinity): Job | undefined {
  if (runs.filter((run) => run.bytes > WHOLE_BYTES).length <= most) return undefined;
  let best = { skew: Infinity, runs };
  for (let start = 0; start < runs.length; start++) {
    for (let end = start + 2; end <= Math.min(runs.length, start + MAX_INPUTS); end++) {
      const window = runs.slice(start, end);
      const [largest = 0, second = 0] = window.map((run) => run.bytes).sort((a, b) => b - a);
      // The power tips a near tie towards the smaller merge.
      const skew = largest / bytes(window) ** 0.9;
      if (second > WHOLE_BYTES && skew < best.skew) best = { skew, runs: window };
    }
  }
  return jobOf(best.runs);
}
