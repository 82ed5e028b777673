import { bufferOf, concat, viewOf } from "../../../contract/index.ts";
import { ByteWriter } from "../bytes.ts";
import { hashOf } from "../hash.ts";
import { detached, type LabelSet } from "../labels.ts";
import type { Samples } from "../samples.ts";
import { chunkEnd, writeChunk } from "./chunk.ts";
import {
  columnsOf,
  encodeIndex,
  type IndexEntry,
  PAGE_BYTES,
  pack,
  ROW_BYTES,
  sharedLength,
} from "./layout.ts";
import { type FileMeta, type RunMeta, VERSION } from "./runs.ts";
import { addToSketch, emptySketch, sketchText } from "./sketch.ts";
import type { Span } from "./spans.ts";

/** So much of a file's first and last labels goes into the manifest. */
const BOUND_LENGTH = 80;
/** What a page takes in memory once its index is read, beside its bound. */
export const OPEN_PAGE_BYTES = 250;

interface Row {
  /** Empty if they are those of the row before. */
  labels: LabelSet;
  first: number;
  last: number;
  count: number;
  size: number;
}

/** Builds one file in memory, from series in ascending order of labels. */
export class FileWriter {
  /** Of the pages that it has closed. */
  bytes = 0;
  indexBytes = 0;
  readonly #cover: readonly Span[];
  readonly #spans: Span[];
  readonly #chunks: Uint8Array[] = [];
  readonly #tables: Uint8Array[] = [];
  readonly #index: IndexEntry[] = [];
  readonly #sketch = emptySketch();
  readonly #counts = { series: 0, samples: 0, labelBytes: 0 };
  readonly #page = new ByteWriter(4096);
  #table = new Uint8Array(0);
  #rows: Row[] = [];
  #tableBytes = 2;
  #low = "";
  #pageLow = "";
  #last = "";

  /** Every sample lies within one of `cover`. */
  constructor(cover: readonly Span[]) {
    this.#cover = cover;
    this.#spans = cover.map(() => [Infinity, -Infinity]);
  }

  get isEmpty(): boolean {
    return this.#counts.samples === 0;
  }

  /** Adds a chunk from `start` on, and returns where it ended. A series' chunks come in order of time. */
  add(labels: LabelSet, samples: Samples, start: number, stop: number): number {
    const page = this.#page;
    const end = Math.min(stop, chunkEnd(samples, start));
    const chunkAt = page.length;
    writeChunk(page, samples, start, end);
    const size = page.length - chunkAt;
    if (page.length > PAGE_BYTES || this.#tableBytes + ROW_BYTES + labels.length > PAGE_BYTES) {
      this.#closePage(chunkAt);
      this.#pageLow = detached(labels.slice(0, sharedLength(labels, this.#last) + 1));
    }
    if (this.isEmpty) this.#pageLow = this.#low = detached(labels.slice(0, BOUND_LENGTH));
    const isNew = labels !== this.#last;
    const written = isNew || this.#rows.length === 0 ? labels : "";
    const [first, last] = [samples.time(start), samples.time(end - 1)];
    this.#rows.push({ labels: written, first, last, count: end - start, size });
    this.#tableBytes += ROW_BYTES + written.length;
    this.#last = labels;
    this.#counts.samples += end - start;
    if (isNew) {
      this.#counts.series++;
      this.#counts.labelBytes += labels.length;
    }
    this.#widenSpans(samples, start, end);
    return end;
  }

  finish(run: RunMeta, part: number): { bytes: Uint8Array; meta: FileMeta } {
    this.#closePage(this.#page.length);
    const meta: FileMeta = {
      version: VERSION,
      ...run,
      part,
      low: this.#low,
      // No labels hold two bytes 0xFF together, so this is above all that start as the last do.
      high: detached(`${this.#last.slice(0, BOUND_LENGTH)}\xff\xff`),
      spans: this.#spans.filter(([first, last]) => first <= last),
      ...this.#counts,
      sketch: sketchText(this.#sketch),
      labelsAt: this.#chunks.reduce((sum, { length }) => sum + length, 0),
      indexAt: this.bytes,
    };
    return { bytes: concat([...this.#chunks, ...this.#tables, encodeIndex(this.#index)]), meta };
  }

  #widenSpans(samples: Samples, start: number, end: number): void {
    for (let at = start, index = 0; at < end; index++) {
      const latest = (this.#cover[index] as Span)[1];
      if (samples.time(at) > latest) continue;
      const stop = samples.time(end - 1) <= latest ? end : samples.seek(latest + 1, end);
      const span = this.#spans[index] as Span;
      span[0] = Math.min(span[0], samples.time(at));
      span[1] = Math.max(span[1], samples.time(stop - 1));
      at = stop;
    }
  }

  /** The chunk bytes from `end` on start the next page. */
  #closePage(end: number): void {
    const [page, rows, number] = [this.#page, this.#rows, this.#index.length];
    if (this.#table.length < this.#tableBytes) this.#table = new Uint8Array(this.#tableBytes + 1024);
    const table = this.#table.subarray(0, this.#tableBytes);
    const view = viewOf(table);
    const columns = columnsOf(rows.length);
    view.setUint16(0, rows.length, true);
    bufferOf(table).write(rows.map(({ labels }) => labels).join(""), columns.labels, "latin1");
    let [first, last, labelsAt] = [Infinity, -Infinity, columns.labels];
    rows.forEach((row, at) => {
      const { length } = row.labels;
      view.setFloat64(columns.first + 8 * at, row.first, true);
      view.setFloat64(columns.span + 8 * at, row.last - row.first, true);
      view.setUint16(columns.count + 2 * at, row.count, true);
      view.setUint16(columns.size + 2 * at, row.size, true);
      view.setUint16(columns.length + 2 * at, length, true);
      if (length > 0) addToSketch(this.#sketch, hashOf(view, labelsAt, labelsAt + length));
      labelsAt += length;
      first = Math.min(first, row.first);
      last = Math.max(last, row.last);
    });
    const [chunks, packed] = [pack(page.bytes.subarray(0, end), number), pack(table, number)];
    this.#chunks.push(chunks);
    this.#tables.push(packed);
    this.#index.push({
      low: this.#pageLow,
      first,
      last,
      chunkBytes: chunks.length,
      tableBytes: packed.length,
    });
    this.bytes += chunks.length + packed.length;
    this.indexBytes += OPEN_PAGE_BYTES + this.#pageLow.length;
    page.bytes.copyWithin(0, end, page.length);
    page.length -= end;
    this.#rows = [];
    this.#tableBytes = 2;
  }
}
