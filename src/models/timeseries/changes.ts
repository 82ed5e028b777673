// What subscribers get of a flush.
import { type FileRef, type JsonText, MiB, type Snapshot } from "../../contract/index.ts";
import { RECORD_SAMPLES, samplesJson } from "./batch.ts";
import { sumOf } from "./files/runs.ts";
import { labelsJson } from "./labels.ts";
import { MAX_READ_LABEL_BYTES, MAX_READ_SAMPLES, SERIES_COST_BYTES } from "./limits.ts";
import { selectAfter } from "./read/select.ts";
import { finishedRuns, Reader } from "./reader.ts";
import type { Series } from "./record.ts";
import { ALL_TIME } from "./time.ts";

const TEXT_LENGTH = MiB / 4;
/** A delta is sent in pieces, and so may have more than a read's answer. */
const MAX_LABEL_BYTES = 2 * MAX_READ_LABEL_BYTES;

/** The samples of a flush. Null if they are more than one read may give, or their labels more than two may. */
export interface SeriesChanges {
  series: Series[] | null;
}

export async function* streamChanges(files: readonly FileRef[], snapshot: Snapshot): AsyncGenerator<string> {
  const runs = finishedRuns(files, "samples");
  const sum = (what: Parameters<typeof sumOf>[1]): number =>
    runs.reduce((all, run) => all + sumOf(run, what), 0);
  if (
    sum("samples") > MAX_READ_SAMPLES ||
    sum("labelBytes") + sum("series") * SERIES_COST_BYTES > MAX_LABEL_BYTES
  ) {
    yield '{"series":null}';
    return;
  }
  let text = '{"series":[';
  let last = "";
  for await (const pieces of new Reader({ snapshot }, { files, runs }).pieces(
    selectAfter("", ALL_TIME),
    MiB / 2,
  )) {
    for (const { labels, samples } of pieces) {
      for (let at = 0; at < samples.length; at += RECORD_SAMPLES) {
        text += labels === last ? "," : `${last && "]},"}{"labels":${labelsJson(labels)},"samples":[`;
        text += samplesJson(samples, at, Math.min(samples.length, at + RECORD_SAMPLES));
        last = labels;
        if (text.length < TEXT_LENGTH) continue;
        yield text;
        text = "";
      }
    }
  }
  yield `${text}${last && "]}"}]}`;
}

export async function changes(
  files: readonly FileRef[],
  snapshot: Snapshot,
): Promise<JsonText<SeriesChanges>> {
  let whole = "";
  for await (const text of streamChanges(files, snapshot)) whole += text;
  return whole;
}
