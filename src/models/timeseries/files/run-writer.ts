import { KiB, keepShape, type Uploader } from "../../../contract/index.ts";
import type { LabelSet } from "../labels.ts";
import type { Samples } from "../samples.ts";
import { FileWriter } from "./file-writer.ts";
import { EXTENSION, type RunMeta, type SeriesFile } from "./runs.ts";
import type { Span } from "./spans.ts";

const INDEX_BYTES = 512 * KiB;

export interface RunPlan {
  meta: RunMeta;
  /** Every sample lies within one of these. */
  cover: readonly Span[];
  /** A file ends at about this size. Finishing it takes as much again. */
  fileBytes: number;
  /** How many files the run has from earlier steps. */
  parts?: number;
}

/** Uploads series, given in ascending order of labels, as the files of one run. */
export class SeriesRunWriter {
  readonly #uploader: Uploader;
  readonly #plan: RunPlan;
  readonly #files: SeriesFile[] = [];
  #file: FileWriter;

  constructor(uploader: Uploader, plan: RunPlan) {
    this.#uploader = uploader;
    this.#plan = plan;
    this.#file = new FileWriter(plan.cover);
  }

  /** Returns a promise, which must be awaited, only if it has to upload: a wait for each series is costly. */
  add(labels: LabelSet, samples: Samples, start = 0, end = samples.length): Promise<void> | undefined {
    for (let at = start; at < end; ) {
      const file = this.#file;
      if (file.bytes >= this.#plan.fileBytes || file.indexBytes >= INDEX_BYTES)
        return this.#upload().then(() => this.add(labels, samples, at, end));
      at = file.add(labels, samples, at, end);
    }
    return undefined;
  }

  async finish(): Promise<SeriesFile[]> {
    if (!this.#file.isEmpty) await this.#upload();
    return this.#files;
  }

  async #upload(): Promise<void> {
    const { meta: run, cover, parts = 0 } = this.#plan;
    const { bytes, meta } = this.#file.finish(run, parts + this.#files.length);
    this.#file = new FileWriter(cover);
    this.#files.push(await this.#uploader.upload(bytes, meta, { extension: EXTENSION }));
  }
}

keepShape(new SeriesRunWriter({} as Uploader, { cover: [] } as unknown as RunPlan));
