// Rewrites format 1 in the present one, a step at a time, in the order of its keys.
import {
  type CompactionContext,
  type Edit,
  type Key,
  keyAfter,
  MiB,
  runsOf,
} from "../../../contract/index.ts";
import { SeriesRunWriter } from "../files/run-writer.ts";
import { joinSpans, type Span } from "../files/spans.ts";
import { Fetcher } from "../read/fetcher.ts";
import { Samples } from "../samples.ts";
import { horizon, type Settings } from "../settings.ts";
import { ALL_TIME, DAY_MS, MAX_TIME } from "../time.ts";
import { convertedBelow, type OldSeries, oldFiles, oldSeries, oldVersions } from "./entries.ts";
import { Gathered } from "./gathered.ts";
import { chunkKey, idOfChunk, timeOfChunk } from "./keys.ts";
import { byLabels, OLD_SERIES_BYTES } from "./scan.ts";

const END = "t";
const FILE_BYTES = 4 * MiB;

/** The series from `firstId` on whose labels fit in `mostBytes`, and the id after them if there are more. */
async function seriesFrom(
  fetcher: Fetcher,
  firstId: number,
  mostBytes: number,
): Promise<{ known: Map<number, OldSeries>; nextId?: number }> {
  const known = new Map<number, OldSeries>();
  let bytes = 0;
  for await (const batch of oldSeries(fetcher, firstId)) {
    for (const series of batch) {
      if (bytes > mostBytes) return { known, nextId: series.id };
      known.set(series.id, series);
      bytes += series.labels.length + OLD_SERIES_BYTES;
    }
  }
  return { known };
}

/** The series that the step from `first` on can take, and the key at which it must end for want of others. */
async function reachOf(
  fetcher: Fetcher,
  first: Key,
  mostBytes: number,
): Promise<{ known: Map<number, OldSeries>; end: Key }> {
  const all = await seriesFrom(fetcher, 0, mostBytes);
  if (all.nextId === undefined) return { known: all.known, end: END };
  all.known.clear();
  const day = Math.floor(timeOfChunk(first) / DAY_MS) * DAY_MS;
  const { known, nextId } = await seriesFrom(fetcher, idOfChunk(first), mostBytes);
  return { known, end: nextId === undefined ? chunkKey(0, day + DAY_MS) : chunkKey(nextId, day) };
}

/** Its run is older than any flush's. A step holds about `mostBytes` of labels, and as much of samples. */
export async function convertStep(
  context: CompactionContext<Settings>,
  number: number,
  mostBytes: number,
): Promise<Edit> {
  const { snapshot, now } = context;
  const fetcher = new Fetcher({ snapshot, pause: context.pause });
  const [files, runs] = [oldFiles(snapshot.files), runsOf(snapshot.files)];
  let start: Key | undefined;
  for await (const [versions] of oldVersions(fetcher, runs, {
    start: convertedBelow(snapshot.files),
    end: END,
  })) {
    start = versions?.[0]?.key;
    if (start !== undefined) break;
  }
  if (start === undefined) return { remove: files };

  const { known, end } = await reachOf(fetcher, start, mostBytes);
  const gathered = new Gathered();
  let converted = end;
  let chunks = 0;
  reading: for await (const batch of oldVersions(fetcher, runs, { start, end })) {
    for (const versions of batch) {
      const key = versions[0]?.key as Key;
      const series = known.get(idOfChunk(key));
      if (series) gathered.add(series, versions);
      if (gathered.bytes < mostBytes && ++chunks < mostBytes / 16) continue;
      converted = keyAfter(key);
      break reading;
    }
  }
  const parts = [...known.values()].sort(byLabels).flatMap((series) => gathered.take(series));
  const writer = new SeriesRunWriter(context, {
    meta: { flush: 0, number, epoch: 0 },
    cover: joinSpans(parts.map(({ first, last }): Span => [first, last])),
    fileBytes: FILE_BYTES,
  });
  const samples = new Samples();
  for (const [at, { labels, read }] of parts.entries()) {
    read(samples, ALL_TIME);
    if (parts[at + 1]?.labels === labels && samples.length < 65_536) continue;
    samples.clip({ start: horizon(snapshot.settings, now), end: MAX_TIME });
    await writer.add(labels, samples);
    samples.length = 0;
  }
  const add = await writer.finish();
  if (converted === END) return { add, remove: files };
  return { add, update: files.map((file) => ({ ...file, meta: { ...file.meta, converted } })) };
}
