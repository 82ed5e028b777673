// Series one after another, in a form that can cross RPC, and their JSON.
import { type LabelSet, labelsJson } from "./labels.ts";
import type { Kind } from "./record.ts";
import { type Sample, Samples } from "./samples.ts";

/** So many samples keep a record's JSON under the limit for a record. */
export const RECORD_SAMPLES = 10_000;

export interface Batch {
  labels: LabelSet[];
  /** How many of the samples belong to each. */
  counts: number[];
  kinds?: (Kind | undefined)[] | undefined;
  times: Float64Array;
  values: Float64Array;
}

/** The samples from `start` up to `end` of a shared list. */
export interface Stretch {
  labels: LabelSet;
  start: number;
  end: number;
  kind?: Kind | undefined;
}

export function batchOf(stretches: readonly Stretch[], from: Samples): Batch {
  const counts = stretches.map(({ start, end }) => end - start);
  const all = new Samples();
  all.reserve(counts.reduce((sum, count) => sum + count, 0));
  for (const { start, end } of stretches) all.append(from, start, end);
  return {
    labels: stretches.map(({ labels }) => labels),
    counts,
    kinds: stretches.some(({ kind }) => kind) ? stretches.map(({ kind }) => kind) : undefined,
    times: all.times.subarray(0, all.length),
    values: all.values.subarray(0, all.length),
  };
}

/** The members of a JSON list, without its brackets. */
export function samplesJson(samples: Samples, start: number, end: number): string {
  const parts: string[] = [];
  for (let at = start; at < end; ) {
    const some: Sample[] = [];
    for (; at < end && some.length < RECORD_SAMPLES; at++) some.push([samples.time(at), samples.value(at)]);
    parts.push(JSON.stringify(some).slice(1, -1));
  }
  return parts.join(",");
}

/** Each series as JSON, cut into records of at most `maxSamples`. */
export function seriesJson({ labels, counts, kinds, times, values }: Batch, maxSamples = Infinity): string[] {
  const samples = new Samples(times, values);
  const texts: string[] = [];
  let at = 0;
  labels.forEach((one, index) => {
    const end = at + (counts[index] as number);
    const kind = kinds?.[index] ? `,"kind":"${kinds[index]}"` : "";
    do {
      const stop = Math.min(end, at + maxSamples);
      texts.push(`{"labels":${labelsJson(one)},"samples":[${samplesJson(samples, at, stop)}]${kind}}`);
      at = stop;
    } while (at < end);
  });
  return texts;
}
