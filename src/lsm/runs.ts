import type { Json } from "../base/api.ts";
import { KiB, MiB } from "../base/limits.ts";
import { keepShape } from "../base/shapes.ts";
import type { Uploader } from "../manifest/attempt.ts";
import type { FileRef } from "../manifest/format.ts";
import type { Entry } from "./entry.ts";
import type { Row } from "./row.ts";
import { type SegmentMeta, SegmentWriter } from "./segment-writer.ts";

const EXTENSION = "seg";
const SEGMENT_BYTES = 8 * MiB;
/** About what a full segment has beyond that: its last block, its filter and its index. */
const INDEX_BYTES = 384 * KiB;
const SEGMENT_ENTRIES = 200_000;

/**
 * A flush's run is [n, n, 0], where n grows with each flush. A merge spans the flushes of its inputs, one
 * level up. So a run that spans others is the output of a merge in progress, and holds keys below theirs.
 */
export type RunId = [oldest: number, newest: number, level: number];

export interface RunMeta extends SegmentMeta {
  run: RunId;
  /** The epoch of the snapshot that the file was written against. */
  asOf: number;
  summary?: Json;
}

export type RunFile = FileRef<RunMeta>;

/** Segments with keys that do not overlap, in order of key. */
export interface Run {
  id: RunId;
  files: RunFile[];
  bytes: number;
}

/** Folds a file's entries into a little JSON for its `meta.summary`, such as the earliest expiry. */
export type Summarize = (summary: Json | undefined, entry: Entry) => Json | undefined;

const known = new WeakMap<readonly FileRef[], Run[]>();

/** The runs among `files`, newest first. Files of other kinds are passed over. */
export function runsOf(files: readonly FileRef[]): readonly Run[] {
  let runs = known.get(files);
  if (runs === undefined) {
    const segments = files.filter(
      (file): file is RunFile => file.name.endsWith(`.${EXTENSION}`) && "run" in Object(file.meta),
    );
    runs = [...Map.groupBy(segments, (file) => file.meta.run.join()).values()].map((members) => ({
      id: (members[0] as RunFile).meta.run,
      files: members.sort((a, b) => (a.meta.last < b.meta.last ? -1 : 1)),
      bytes: members.reduce((sum, file) => sum + file.bytes, 0),
    }));
    runs.sort((a, b) => b.id[1] - a.id[1] || b.id[2] - a.id[2]);
    known.set(files, runs);
  }
  return runs;
}

/** Uploads ascending entries as the segments of one run, holding one segment in memory. */
export class RunWriter {
  readonly #files: RunFile[] = [];
  readonly #uploader: Uploader;
  readonly #meta: Pick<RunMeta, "run" | "asOf">;
  readonly #summarize: Summarize | undefined;
  #segment: SegmentWriter;
  #expectedBytes: number;
  #summary: Json | undefined;

  /** `expectedBytes` is about the most that the run will take. */
  constructor(
    uploader: Uploader,
    meta: Pick<RunMeta, "run" | "asOf">,
    summarize?: Summarize,
    expectedBytes = 0,
  ) {
    this.#expectedBytes = expectedBytes;
    this.#segment = this.#nextSegment();
    this.#uploader = uploader;
    this.#meta = meta;
    this.#summarize = summarize;
  }

  get fileCount(): number {
    return this.#files.length;
  }

  /** After `push` or `pushRow`: the segment must now be uploaded. */
  get isFull(): boolean {
    return this.#segment.bytes >= SEGMENT_BYTES || this.#segment.count >= SEGMENT_ENTRIES;
  }

  async add(entries: readonly Entry[]): Promise<void> {
    for (const entry of entries) {
      this.push(entry);
      if (this.isFull) await this.upload();
    }
  }

  push(entry: Entry): void {
    this.#segment.add(entry);
    if (this.#summarize) this.#summary = this.#summarize(this.#summary, entry);
  }

  /** The summary takes no note of it. */
  pushRow(row: Row): void {
    this.#segment.addRow(row);
  }

  async finish(): Promise<RunFile[]> {
    if (this.#segment.count > 0) await this.upload();
    return this.#files;
  }

  async upload(): Promise<void> {
    const { bytes, meta } = this.#segment.finish();
    const runMeta = { ...meta, ...this.#meta, summary: this.#summary };
    this.#expectedBytes -= bytes.length;
    this.#segment = this.#nextSegment();
    this.#summary = undefined;
    this.#files.push(await this.#uploader.upload(bytes, runMeta, { extension: EXTENSION }));
  }

  #nextSegment(): SegmentWriter {
    return new SegmentWriter(Math.min(this.#expectedBytes, SEGMENT_BYTES + INDEX_BYTES));
  }
}

keepShape(new RunWriter({} as Uploader, { run: [0, 0, 0], asOf: 0 }));
