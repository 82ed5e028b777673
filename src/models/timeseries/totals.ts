// Running totals, for senders that report only what has happened since their last report.
import { type Decide, type Json, KiB, type Snapshot } from "../../contract/index.ts";
import type { SeriesDelta } from "./delta.ts";
import { detached, type LabelSet } from "./labels.ts";
import type { SeriesWrite } from "./payload.ts";
import { selectThese } from "./read/select.ts";
import { finishedRuns, Reader } from "./reader.ts";
import { Samples } from "./samples.ts";
import { ALL_TIME } from "./time.ts";

/** Later additions take the time of the newest, so a time far ahead would hide them all until then. */
const AHEAD_MS = 600_000;
const LOAD_BYTES = 512 * KiB;

type Total = [time: number, total: number];

/** The series of a write that have a kind, each once, with their hashes. */
function totalledIn({ labels, kinds, hashes }: SeriesWrite): Map<LabelSet, number> {
  return new Map(labels.flatMap((one, at) => (kinds?.[at] ? [[one, hashes[at] as number]] : [])));
}

/** What is logged with the write is each series' total before it, so a replay reads nothing from R2. */
export async function resolveTotals(write: SeriesWrite, snapshot: Snapshot): Promise<Decide<SeriesDelta>> {
  const wanted = totalledIn(write);
  const stored = new Map<LabelSet, Total>();
  const reader = new Reader({ snapshot }, { runs: finishedRuns(snapshot.files, "totals") });
  for await (const pieces of reader.pieces(selectThese([...wanted.keys()], ALL_TIME), LOAD_BYTES)) {
    for (const { labels, samples } of pieces)
      stored.set(detached(labels), [samples.time(samples.length - 1), samples.number(samples.length - 1)]);
  }
  return (deltas) =>
    [...wanted].map(([labels, hash]): Total | null => {
      for (const { totals } of deltas.toReversed()) {
        const at = totals.newestOf(labels, hash);
        if (at !== undefined) return [totals.samples.time(at), totals.samples.number(at)];
      }
      return stored.get(labels) ?? null;
    });
}

/** The write's samples, with the running total and its time in place of each that has a kind. */
export function withTotals(
  write: SeriesWrite,
  resolved: Json | undefined,
  oldest: number,
  now: number,
): Samples {
  const { labels, counts, kinds, times, values } = write;
  const given = new Samples(times, values);
  if (kinds === undefined) return given;
  const before = resolved as (Total | null)[];
  const totals = new Map([...totalledIn(write).keys()].map((one, at) => [one, before[at]]));
  const samples = new Samples();
  samples.append(given);
  let at = 0;
  labels.forEach((one, index) => {
    const kind = kinds[index];
    const [start, end] = [at, at + (counts[index] as number)];
    for (let startsAtZero = false; kind && at < end; at++) {
      const known = totals.get(one);
      // A total that has expired may or may not still be in R2.
      const [last, total] = known && known[0] >= oldest ? known : [-Infinity, 0];
      const time = Math.max(last, kind === "add" && given.time(at) > now + AHEAD_MS ? now : given.time(at));
      const sum = (kind === "add" ? total : 0) + given.number(at);
      samples.times[at] = time;
      samples.values[at] = Math.max(-Number.MAX_VALUE, Math.min(Number.MAX_VALUE, sum));
      totals.set(one, [time, samples.number(at)]);
      // A leading 0 is there so that a new series starts from it. For any other, this sample replaces it.
      if (startsAtZero) samples.times[at - 1] = time;
      startsAtZero = kind === "add" && at === start && given.number(at) === 0 && last > -Infinity;
    }
    at = end;
  });
  return samples;
}
