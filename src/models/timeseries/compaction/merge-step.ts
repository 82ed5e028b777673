import { type CompactionContext, type Edit, MiB } from "../../../contract/index.ts";
import { SeriesRunWriter } from "../files/run-writer.ts";
import { type Progress, type Run, type SeriesFile, seriesRuns } from "../files/runs.ts";
import { joinSpans } from "../files/spans.ts";
import { detached } from "../labels.ts";
import { selectAfter } from "../read/select.ts";
import { Reader } from "../reader.ts";
import { horizon, type Settings } from "../settings.ts";
import { MAX_TIME } from "../time.ts";
import { weightOf } from "./shape.ts";

/** For all the outputs together. */
const FILE_BYTES = 6 * MiB;
const LOAD_BYTES = 2 * MiB;

/**
 * Goes on with a merge, for about `stepWeight`. Until its last step, the inputs stay as they are and the
 * outputs are unfinished, so a read never meets a merge half done.
 */
export async function mergeStep(
  context: CompactionContext<Settings>,
  progress: Progress,
  stepWeight: number,
): Promise<Edit> {
  const { snapshot, now } = context;
  const { cuts, number } = progress;
  const runs = seriesRuns(snapshot.files);
  const inputs = runs.filter(({ id }) => progress.inputs.includes(id));
  const { flush, totals } = inputs.at(-1) as Run;
  const epoch = Math.min(...inputs.map((run) => run.epoch));
  const cover = joinSpans(inputs.flatMap(({ spans }) => spans));
  const ends = [...cuts, MAX_TIME + 1];
  const earlier = ends.map((_, at) => runs.find((run) => run.number === number + at)?.files ?? []);
  const writers = earlier.map(
    (files, at) =>
      new SeriesRunWriter(context, {
        meta: { flush, number: number + at, epoch, totals },
        cover,
        fileBytes: FILE_BYTES / ends.length,
        parts: files.length,
      }),
  );

  const reader = new Reader({ snapshot, once: true, pause: context.pause }, { runs: inputs });
  const selection = selectAfter(progress.after, { start: horizon(snapshot.settings, now), end: MAX_TIME });
  let [after, weight, finished] = ["", 0, true];
  reading: for await (const pieces of reader.pieces(selection, LOAD_BYTES)) {
    for (const { labels, samples, parts } of pieces) {
      if (weight >= stepWeight && labels !== after) {
        finished = false;
        break reading;
      }
      after = labels;
      weight += weightOf(labels.length * parts.length, samples.length);
      for (let at = 0, start = totals ? samples.length - 1 : 0; start < samples.length; at++) {
        const end = at === cuts.length ? samples.length : samples.seek(cuts[at] as number);
        const uploading = (writers[at] as SeriesRunWriter).add(labels, samples, start, end);
        if (uploading) await uploading;
        start = end;
      }
    }
  }
  const add: SeriesFile[] = [];
  for (const writer of writers) add.push(...(await writer.finish()));
  const changed = (files: readonly SeriesFile[], change: Partial<SeriesFile["meta"]>): SeriesFile[] =>
    files.map((file) => ({ ...file, meta: { ...file.meta, ...change } }));
  const inputFiles = inputs.flatMap(({ files }) => files);
  if (finished)
    return { add, update: changed(earlier.flat(), { unfinished: undefined }), remove: inputFiles };
  return {
    add: changed(add, { unfinished: true }),
    update: changed(inputFiles.slice(0, 1), { progress: { ...progress, after: detached(after) } }),
  };
}
