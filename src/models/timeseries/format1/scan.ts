// The samples of format 1 as a source, for stores that are not converted yet and for their checkpoints.
import { type FileRef, firstIndex, keyAfter, MiB, runsOf } from "../../../contract/index.ts";
import type { Fetcher } from "../read/fetcher.ts";
import type { Part, Selection } from "../read/part.ts";
import { DAY_MS, dayOf, meets, type TimeRange } from "../time.ts";
import { convertedBelow, type OldSeries, oldSeries, oldSpan, oldVersions, type Seek } from "./entries.ts";
import { Gathered } from "./gathered.ts";
import { chunkKey, idOfChunk, timeOfChunk, WINDOW_MS } from "./keys.ts";

const LABEL_BYTES = 3 * MiB;
export const OLD_SERIES_BYTES = 120;

export function byLabels(a: OldSeries, b: OldSeries): number {
  return a.labels < b.labels ? -1 : 1;
}

function daysOf({ firstDay, lastDay }: OldSeries): { first: number; last: number } {
  return { first: firstDay * DAY_MS, last: (lastDay + 1) * DAY_MS - 1 };
}

/** The matches that come next after `after`, as many as can be held, and whether there are more. */
async function nextMatches(
  fetcher: Fetcher,
  { matches, range }: Selection,
  after: string,
): Promise<{ found: OldSeries[]; more: boolean }> {
  const found: OldSeries[] = [];
  let bytes = 0;
  let ceiling: string | undefined;
  for await (const batch of oldSeries(fetcher)) {
    for (const series of batch) {
      const { labels } = series;
      const { first, last } = daysOf(series);
      if (labels <= after || (ceiling !== undefined && labels > ceiling)) continue;
      if (!meets(first, last, range) || !matches(labels)) continue;
      found.push(series);
      bytes += labels.length + OLD_SERIES_BYTES;
    }
    await fetcher.need("old labels", bytes);
    if (bytes <= 2 * LABEL_BYTES) continue;
    found.sort(byLabels);
    while (bytes > LABEL_BYTES) bytes -= (found.pop() as OldSeries).labels.length + OLD_SERIES_BYTES;
    ceiling = found.at(-1)?.labels;
  }
  return { found: found.sort(byLabels), more: ceiling !== undefined };
}

function chunkSeek(ids: readonly number[], { start, end }: TimeRange): Seek {
  return (key) => {
    const id = idOfChunk(key);
    const time = timeOfChunk(key);
    const day = dayOf(time) * DAY_MS;
    const earliest = Math.max(day, Math.floor(start / WINDOW_MS) * WINDOW_MS);
    const next = ids[firstIndex(ids, (one) => one >= (time > end ? id + 1 : id))];
    if (next !== undefined) return chunkKey(next, next === id ? Math.max(time, earliest) : earliest);
    return day + DAY_MS > end ? undefined : chunkKey(ids[0] as number, day + DAY_MS);
  };
}

/** Gathers the samples of `series`, and takes off its end those that do not fit in `mostBytes`. */
async function gather(
  fetcher: Fetcher,
  files: readonly FileRef[],
  series: OldSeries[],
  range: TimeRange,
  mostBytes: number,
): Promise<Gathered> {
  const gathered = new Gathered();
  const byId = new Map(series.map((one) => [one.id, one]));
  const ids = [...byId.keys()].sort((a, b) => a - b);
  const runs = runsOf(files).map((run) => ({
    ...run,
    files: run.files.filter((file) => meets(...(oldSpan(file) ?? [Number.NaN, Number.NaN]), range)),
  }));
  const start = [chunkKey(0, range.start), convertedBelow(files)].sort()[1];
  const end = keyAfter(chunkKey(ids.at(-1) as number, range.end));
  for await (const batch of oldVersions(fetcher, runs, { start, end }, chunkSeek(ids, range))) {
    for (const versions of batch) {
      const one = byId.get(idOfChunk(versions[0]?.key ?? ""));
      if (one) gathered.add(one, versions);
    }
    if (gathered.bytes > mostBytes && series.length > 1) {
      for (const one of series.splice(Math.ceil(series.length / 2))) {
        gathered.take(one);
        byId.delete(one.id);
      }
      ids.length = 0;
      for (const id of [...byId.keys()].sort((a, b) => a - b)) ids.push(id);
    }
    await fetcher.need("old samples", gathered.bytes);
  }
  return gathered;
}

/** With a `loadBytes` of 0 it reads no samples, and gives each series' days. */
export async function* scanFormat1(
  fetcher: Fetcher,
  files: readonly FileRef[],
  selection: Selection,
  loadBytes: number,
): AsyncGenerator<Part[]> {
  if (runsOf(files).length === 0) return;
  for (let after = "", atOnce = Infinity; ; ) {
    const { found, more } = await nextMatches(fetcher, selection, after);
    after = found.at(-1)?.labels ?? after;
    if (loadBytes === 0)
      yield found.map((one) => ({ labels: one.labels, ...daysOf(one), count: 0, read() {} }));
    for (let at = 0; loadBytes > 0 && at < found.length; at += atOnce) {
      const some = found.slice(at, at + 1.5 * atOnce + 1);
      const gathered = await gather(fetcher, files, some, selection.range, 2 * loadBytes);
      atOnce = some.length;
      for (const one of some)
        yield gathered.take(one).filter(({ first, last }) => meets(first, last, selection.range));
    }
    if (!more) return;
  }
}
