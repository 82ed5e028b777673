// Fetches and decodes the parts of series, a bounded batch at a time, with the next batch under way.

import type { ByteRange } from "../../../contract/index.ts";
import { keepShape } from "../../../contract/index.ts";
import { ByteReader } from "../bytes.ts";
import { readChunk } from "../files/chunk.ts";
import { type Page, unpack } from "../files/layout.ts";
import type { LabelSet } from "../labels.ts";
import { SAMPLE_BYTES, Samples } from "../samples.ts";
import { meets, type TimeRange } from "../time.ts";
import { ahead, type Fetcher, isNear } from "./fetcher.ts";
import type { Found, Part } from "./part.ts";

const PIECE_SAMPLES = 65_536;
const PART_BYTES = 80;
const PART_WORK = 300;
const SAMPLE_WORK = 15;

/** Samples of one series, in order of time. A long series comes in several, one after another. */
export interface Piece {
  labels: LabelSet;
  /** Never empty. The next piece is written over it. */
  samples: Samples;
  /** The series has no other piece. */
  whole: boolean;
  parts: readonly Part[];
}

interface Slice extends Found {
  range: TimeRange;
  count: number;
}

interface Load {
  slices: Slice[];
  /** By the name of their file. */
  pages: Map<string, Page[]>;
  bytes: number;
}

function countOf(parts: readonly Part[]): number {
  return parts.reduce((sum, { count }) => sum + count, 0);
}

function slicesOf({ labels, parts }: Found, range: TimeRange): Slice[] {
  const count = countOf(parts);
  if (count <= PIECE_SAMPLES) return [{ labels, parts, range, count }];
  const starts = [range.start];
  let taken = 0;
  for (const { first, count } of parts.toSorted((a, b) => a.first - b.first)) {
    if (taken >= PIECE_SAMPLES && first > (starts.at(-1) as number)) {
      starts.push(first);
      taken = 0;
    }
    taken += count;
  }
  return starts.map((start, at) => {
    const within = { start, end: (starts[at + 1] ?? range.end + 1) - 1 };
    const some = parts.filter(({ first, last }) => meets(first, last, within));
    return { labels, parts: some, range: within, count: countOf(some) };
  });
}

/** What reading `range` adds, with the gap that comes along. */
function costOf(before: ByteRange | undefined, range: ByteRange): number {
  return before && isNear(before, range)
    ? range.offset + range.length - before.offset - before.length
    : range.length;
}

async function* loadsOf(
  series: AsyncIterable<Found[]>,
  range: TimeRange,
  mostBytes: number,
): AsyncGenerator<Load> {
  let load: Load = { slices: [], pages: new Map(), bytes: 0 };
  for await (const some of series) {
    for (const found of some) {
      for (const slice of slicesOf(found, range)) {
        load.slices.push(slice);
        load.bytes += slice.labels.length + (slice.parts.length + 2) * PART_BYTES;
        for (const { page } of slice.parts) {
          if (page === undefined) continue;
          const pages = load.pages.get(page.file.name);
          const last = pages?.at(-1);
          if (last === page) continue;
          if (pages) pages.push(page);
          else load.pages.set(page.file.name, [page]);
          if (page.tail.length < page.file.bytes) load.bytes += costOf(last?.chunks, page.chunks);
        }
        if (load.bytes < mostBytes) continue;
        yield load;
        load = { slices: [], pages: new Map(), bytes: 0 };
      }
    }
  }
  if (load.slices.length > 0) yield load;
}

/** Keeps one page of each run unpacked, since that run's next chunk is mostly in the same. */
class Decoder {
  readonly samples = new Samples();
  readonly #open = new Map<number, { page: Page; reader: ByteReader }>();

  decode({ parts, range }: Slice, packed: ReadonlyMap<Page, Uint8Array>): void {
    const { samples } = this;
    samples.length = 0;
    // The samples from here on ascend, and have not been laid over those before.
    let from = 0;
    let last = -Infinity;
    for (const part of parts) {
      if (part.first <= last) {
        samples.overlay(from);
        from = samples.length;
      }
      last = part.last;
      if (part.page === undefined) part.read(samples, range);
      else {
        const reader = this.#readerOf(part.page, packed);
        reader.at = part.offset;
        readChunk(reader, part.count, part.first, samples);
      }
    }
    samples.overlay(from);
    samples.clip(range);
  }

  #readerOf(page: Page, packed: ReadonlyMap<Page, Uint8Array>): ByteReader {
    const { name, meta } = page.file;
    const run = meta.number > 0 ? -meta.number : meta.flush;
    const open = this.#open.get(run);
    if (open?.page === page) return open.reader;
    const { buffer, byteOffset, length } = unpack(packed.get(page) as Uint8Array, page);
    const reader = new ByteReader(
      new Uint8Array(buffer, byteOffset, length),
      () => `page ${page.number} of ${name}`,
    );
    this.#open.set(run, { page, reader });
    return reader;
  }
}

keepShape(new Decoder());

/** The samples in `range` of `series`. Each list must be used up before the next is asked for. */
export async function* piecesOf(
  fetcher: Fetcher,
  series: AsyncIterable<Found[]>,
  range: TimeRange,
  loadBytes: number,
): AsyncGenerator<Iterable<Piece>> {
  const decoder = new Decoder();
  const { samples } = decoder;
  function* decode(slices: readonly Slice[], packed: ReadonlyMap<Page, Uint8Array>): Generator<Piece> {
    for (const slice of slices) {
      decoder.decode(slice, packed);
      fetcher.budget?.spend("decodedSamples", samples.length);
      if (samples.length > 0)
        yield { labels: slice.labels, samples, whole: slice.range === range, parts: slice.parts };
    }
  }
  async function* reserved(): AsyncGenerator<Load> {
    let before = 0;
    for await (const load of loadsOf(series, range, loadBytes)) {
      const longest = load.slices.reduce((most, { count }) => Math.max(most, count), 0);
      await fetcher.need("samples", 1.25 * longest * SAMPLE_BYTES);
      await fetcher.need("chunks", before + 1.5 * load.bytes);
      before = load.bytes;
      yield load;
    }
  }
  const fetch = async ({ pages }: Load): Promise<Map<Page, Uint8Array>> => {
    const lists = [...pages.values()];
    const halves = (await Promise.all(lists.map((some) => fetcher.halves(some, "chunks")))).flat();
    return new Map(lists.flat().map((page, at) => [page, halves[at] as Uint8Array]));
  };
  for await (const [{ slices }, packed] of ahead(reserved(), 1, fetch)) {
    for (let at = 0; at < slices.length; ) {
      const start = at;
      let work = 0;
      for (; at < slices.length && work < 1_000_000; at++) {
        const { parts, count } = slices[at] as Slice;
        work += parts.length * PART_WORK + count * SAMPLE_WORK;
      }
      yield decode(slices.slice(start, at), packed);
      await fetcher.worked(work);
    }
  }
}
