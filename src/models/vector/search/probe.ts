// A search of the index, in three rounds of reads: directories, cells, and the few best vectors.
import { MiB } from "../../../contract/index.ts";
import { type Codes, Needle } from "../cells/codes.ts";
import { addTo, product, subtract } from "../cells/points.ts";
import { toPoint } from "../metric.ts";
import { readCells } from "../parts/cell-reader.ts";
import { type Block, type Directory, deadIn, loadDirectory, serialOf } from "../parts/directory.ts";
import { type Part, partsOf } from "../parts/part.ts";
import type { Plan } from "../parts/pieces.ts";
import { blockAt, readRows, SCATTERED } from "../parts/records.ts";
import { sumOf } from "../state.ts";
import { boundFor, likeliest, Outlook, type Prospect } from "./odds.ts";
import type { Ranking } from "./ranking.ts";
import { select } from "./selection.ts";
import { type Estimate, Shortlist } from "./shortlist.ts";

/** A file of up to this size, or an index of up to that, is read whole: it saves a round. */
const WHOLE_FILE_BYTES = 2.75 * MiB;
const WHOLE_INDEX_BYTES = 8 * MiB;
/** The share of the true nearest that may be expected in cells that are not read. */
const MISSED = 0.01;
/** On data with no clusters the odds would ask for every cell. This many bytes of them still fit the cache. */
const MOST_CODE_BYTES = 24 * MiB;
/** Before it reads more than this on a guess, a search looks at the nearest cells alone. */
const DOUBTFUL_BYTES = 2 * MiB;
/** Beyond this many vectors, reading them one by one is worse than a scan. */
const MOST_WANTED = 4000;
/** How many more blocks than matches it reads, at most, when the codes leave it in doubt. */
const SPARE_BLOCKS = 60;

const CELLS = { gapBytes: 3 * MiB, aheadBytes: 18 * MiB, cached: true };
/** For directories and cells together. The matches of a filter lie further out, and all over a file. */
const CALLS = 22;
const FILTERED_CALLS = 44;

interface Masks {
  dead: Uint8Array;
  passing: Uint8Array | undefined;
}

function bytesToRead({ directory: { offsets, whole }, cell }: Prospect): number {
  return whole ? 0 : (offsets[cell + 1] as number) - (offsets[cell] as number);
}

class Probe {
  readonly #ranking: Ranking;
  readonly #point: Float64Array;
  readonly #byDot: boolean;
  readonly #masks = new Map<Directory, Masks>();
  readonly #needle: Needle;
  readonly #centroid: Float64Array;
  #distances = new Float64Array(0);

  constructor(ranking: Ranking) {
    const { metric } = ranking.view.settings;
    this.#ranking = ranking;
    this.#point = toPoint(ranking.query.vector, metric);
    this.#byDot = metric === "dot-product";
    this.#needle = new Needle(this.#point.length).set(this.#point);
    this.#centroid = new Float64Array(this.#point.length);
  }

  async run(): Promise<boolean | undefined> {
    const ranking = this.#ranking;
    const outlooks = await this.#open();
    const { topK } = ranking.query;
    const verdicts = new Map<number, boolean>();
    let rejected = 0;
    // Buffered writes may hide the best, and the true metadata may fail the filter. Then more are wanted.
    for (let wanted = topK; wanted <= MOST_WANTED; wanted = Math.max(2 * wanted, topK + 2 * rejected)) {
      const { chosen, isAll } = await this.#choose(outlooks, wanted);
      const unseen = chosen.filter(({ directory, row }) => !verdicts.has(serialOf(directory, row)));
      await readRows(ranking.view, unseen, SCATTERED, ({ directory, row }, stored) => {
        ranking.charge(stored.length);
        const verdict = ranking.offerStored(stored, true);
        verdicts.set(serialOf(directory, row), verdict);
        if (!verdict) rejected++;
      });
      if (isAll) return true;
      if (Math.min(wanted, chosen.length) - rejected >= topK) return false;
    }
    return undefined;
  }

  /** The rows whose exact values are worth reading, and whether those are all that can match. */
  async #choose(
    outlooks: readonly Outlook[],
    wanted: number,
  ): Promise<{ chosen: Estimate[]; isAll: boolean }> {
    const mostBlocks = 3 * wanted + SPARE_BLOCKS;
    // Codes can be too coarse to tell many rows apart, as when tight clusters lie far from each other.
    for (let room = 3 * wanted + 16; ; room *= 8) {
      const shortlist = new Shortlist(wanted, room);
      const isAllRead = await this.#fill(shortlist, outlooks, wanted);
      const worthReading = shortlist.worthReading();
      const blocks = new Set<Block>();
      const chosen = worthReading.filter((place) => blocks.add(blockAt(place)).size <= mostBlocks);
      const isWhole = chosen.length === shortlist.size;
      if (!isWhole || shortlist.complete || room > MOST_WANTED / 2)
        return { chosen, isAll: isAllRead && isWhole && shortlist.complete };
    }
  }

  async #open(): Promise<Outlook[]> {
    const { view, query } = this.#ranking;
    const { snapshot } = view;
    const parts = partsOf(snapshot.files);
    const isSmall = sumOf(parts, ({ file }) => file.bytes) <= WHOLE_INDEX_BYTES;
    const isWhole = ({ file }: Part): boolean => isSmall || file.bytes <= WHOLE_FILE_BYTES;
    const heldBytes = (part: Part): number => {
      const { file, meta } = part;
      if (snapshot.cache.get(`${file.name}#${isWhole(part) ? "whole" : "directory"}`)) return 30 * meta.cells;
      return 300 * meta.cells + file.bytes - (isWhole(part) ? 0 : (meta.sections.at(-1) as number));
    };
    await view.memory.reserve(sumOf(parts, (part) => heldBytes(part) + (query.filter ? part.meta.rows : 0)));
    const loading = new Map(parts.map((part) => [part, loadDirectory(snapshot, part, isWhole(part))]));
    const wholes = new Map([...loading].filter(([part]) => isWhole(part)));
    const [all, selections] = await Promise.all([
      Promise.all(loading.values()),
      query.filter && select(view, query.filter, parts, wholes),
    ]);
    return all.map((directory, at) => {
      const selection = selections?.[at];
      this.#masks.set(directory, { dead: deadIn(snapshot, directory, all).rows, passing: selection?.rows });
      return new Outlook(directory, this.#point, this.#byDot, selection?.counts);
    });
  }

  /** Reads cells until the rest are unlikely to hold any of the `wanted` nearest. True if it read all. */
  async #fill(shortlist: Shortlist, outlooks: readonly Outlook[], wanted: number): Promise<boolean> {
    const { probes = 0, filter } = this.#ranking.query;
    const within = (bound: number): Prospect[] => outlooks.flatMap((outlook) => outlook.within(bound));
    const isAllRead = (): boolean => outlooks.every(({ left }) => left === 0);
    let roomBytes = MOST_CODE_BYTES;
    const read = async (chosen: readonly Prospect[], isNeeded: boolean): Promise<void> => {
      const taken: Prospect[] = [];
      for (const prospect of chosen) {
        const bytes = bytesToRead(prospect);
        if ((bytes > Math.max(0, roomBytes) && !isNeeded) || !prospect.outlook.take(prospect.cell)) continue;
        roomBytes -= bytes;
        taken.push(prospect);
      }
      if (taken.length > 0) await this.#estimate(shortlist, taken);
    };
    /** The distance within which `count` unread vectors are expected, or the shortlist's bound if that is less. */
    const guessFor = (count: number): { guess: number; open: Prospect[] } => {
      const ceiling = Math.min(shortlist.bound, ...outlooks.map((outlook) => outlook.ceiling(count)));
      const open = within(ceiling);
      return { guess: boundFor(count, open, ceiling), open };
    };
    for (const outlook of outlooks) outlook.rewind();

    // The odds say nothing about a part that is not clustered. What is in memory gives a first bound for free.
    const first = outlooks.filter(({ directory }) => directory.cells.length === 1 || directory.whole);
    await read(
      first.flatMap((outlook) => outlook.within(-Infinity)),
      true,
    );
    if (probes > 0) {
      const nearest = within(Infinity).sort((a, b) => a.distance - b.distance);
      await read(nearest.slice(0, probes), true);
    }
    // The first guess errs on the far side, since a second round costs more than a few cells.
    let { guess, open } = guessFor(2 * wanted);
    let chosen = likeliest(open, guess, MISSED * wanted);
    if (filter === undefined && sumOf(chosen, bytesToRead) > DOUBTFUL_BYTES) {
      await read(
        chosen.filter(({ near }) => near),
        false,
      );
      const bound = Math.min(guess, shortlist.bound);
      chosen = likeliest(within(bound), bound, MISSED * wanted);
    }
    await read(chosen, false);
    // Dead vectors can leave too few.
    for (let more = 8 * wanted; shortlist.size < wanted && !isAllRead(); more *= 8) {
      ({ guess, open } = guessFor(more));
      await read(likeliest(open, guess, 0), true);
    }
    const { bound } = shortlist;
    if (bound > guess) await read(likeliest(within(bound), bound, 2 * MISSED * wanted), false);
    return isAllRead();
  }

  async #estimate(shortlist: Shortlist, cells: readonly Prospect[]): Promise<void> {
    const ranking = this.#ranking;
    const calls = (ranking.query.filter ? FILTERED_CALLS : CALLS) - this.#masks.size;
    const plan: Plan = { ...CELLS, calls: Math.max(6, calls) };
    for await (const batch of readCells(ranking.view, cells, plan)) {
      for (const [prospect, codes] of batch) {
        ranking.charge(codes.bytes.length);
        ranking.vectorsRead += codes.count;
        this.#offer(shortlist, prospect, codes);
        const pause = ranking.pace();
        if (pause) await pause;
      }
    }
  }

  #offer(shortlist: Shortlist, { directory, cell }: Prospect, codes: Codes): void {
    const { dead, passing } = this.#masks.get(directory) as Masks;
    const [needle, byDot] = [this.#needle, this.#byDot];
    const centroid = addTo(directory.centroids.get(cell, this.#centroid), directory.origin);
    const base = byDot ? -2 * product(this.#point, centroid) : 0;
    if (!byDot) needle.set(subtract(this.#point, centroid, centroid));
    if (this.#distances.length < codes.count) this.#distances = new Float64Array(2 * codes.count);
    const distances = this.#distances;
    codes.measure(needle, distances, byDot);
    for (let at = 0; at < codes.count; at++) {
      const distance = base + (distances[at] as number);
      if (distance >= shortlist.limit) continue;
      const row = codes.label(at);
      if ((dead.length > 0 && dead[row] === 1) || (passing && passing[row] === 0)) continue;
      // Rounding errs by a twelfth of the scale's square in each dimension, across the row's own direction.
      // A row that seems nearer than its codes can tell may be a few of their steps away.
      const scale = codes.scale(at);
      const across = byDot
        ? needle.squared
        : Math.min(needle.squared, Math.abs(distance) + 2 * scale * scale);
      shortlist.add(directory, row, distance, scale * Math.sqrt(across / 3));
    }
  }
}

/** Offers `ranking` the nearest vectors of the parts. True if that is certain; undefined if it gave up. */
export function probe(ranking: Ranking): Promise<boolean | undefined> {
  return new Probe(ranking).run();
}
