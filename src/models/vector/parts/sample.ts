// Chooses the cells of a rebuilt part, from the codes that its vectors have now.
import { KiB, MiB } from "../../../contract/index.ts";
import { Codebook, train } from "../cells/codebook.ts";
import { Codes } from "../cells/codes.ts";
import { addTo, MEDIAN_POINTS, medianOf, subtract } from "../cells/points.ts";
import { CODING, type Turns } from "../cells/turns.ts";
import type { VectorSettings } from "../settings.ts";
import { readCells } from "./cell-reader.ts";
import type { Dead, Directory } from "./directory.ts";
import { IN_BULK, type Source } from "./pieces.ts";

const SAMPLE_BYTES = 7 * MiB;
const SAMPLES_PER_CELL = 12;
/** Training holds two 64-bit copies of the centroids. */
const MOST_CENTROID_VALUES = 640 * KiB;
const ROWS_PER_CELL = 24;

export interface Input {
  directory: Directory;
  dead: Dead;
}

/** A cell that mixes clusters hides them from a query, so there are as many as the directory can afford. */
export function cellsFor(rows: number, dimensions: number, settings: VectorSettings): number {
  if (rows <= settings.splitAbove) return 1;
  const affordable = Math.min(rows / ROWS_PER_CELL, 6 * Math.sqrt(rows));
  const wanted = Math.max(affordable, (2 * rows) / settings.splitAbove);
  return Math.ceil(Math.min(wanted, settings.maxCentroids, MOST_CENTROID_VALUES / dimensions));
}

/** The one cell of a part that is not clustered. It lies at the origin. */
export function singleCell(dimensions: number): Codebook {
  return new Codebook([[new Float64Array(dimensions)]], dimensions);
}

/** Calls `use` with an evenly spaced `share` of the live rows. */
async function visit(
  source: Source,
  inputs: readonly Input[],
  share: number,
  turns: Turns,
  use: (point: Float64Array) => void,
): Promise<void> {
  let owed = 1 - share / 2;
  for (const { directory, dead } of inputs) {
    const { origin, centroids, cells } = directory;
    const [point, centroid] = [new Float64Array(origin.length), new Float64Array(origin.length)];
    const wanted = cells.map((_, cell) => ({ directory, cell }));
    for await (const batch of readCells(source, wanted, IN_BULK)) {
      for (const [{ cell }, codes] of batch) {
        addTo(centroids.get(cell, centroid), origin);
        for (let at = 0; at < codes.count; at++) {
          if (dead.rows[codes.label(at)] === 1) continue;
          owed += share;
          if (owed < 1) continue;
          owed--;
          use(addTo(codes.get(at, point), centroid));
        }
        await turns.spend(CODING * (1 + 2 * share * codes.count));
      }
    }
  }
}

/** Up to `cells` centroids for the `rows` live vectors of `inputs`, and the origin that they are relative to. */
export async function chooseCells(
  source: Source,
  inputs: readonly Input[],
  { rows, cells, dimensions }: { rows: number; cells: number; dimensions: number },
  turns: Turns,
): Promise<{ origin: Float64Array; codebook: Codebook }> {
  const wanted = Math.max(MEDIAN_POINTS, cells * SAMPLES_PER_CELL);
  const sample = new Codes(
    dimensions,
    8,
    Math.min(rows, wanted, Math.floor(SAMPLE_BYTES / (dimensions + 12))),
  );
  // The origin is known only once all are seen. Till then each is kept relative to one that lies among its like.
  const bases: Float64Array[] = [];
  let count = 0;
  const stretch = Math.ceil(sample.count / MEDIAN_POINTS);
  const baseOf = (row: number): Float64Array => bases[Math.floor(row / stretch)] as Float64Array;
  await visit(source, inputs, sample.count / Math.max(1, rows), turns, (point) => {
    if (count === sample.count) return;
    if (count % stretch === 0) bases.push(point.slice());
    sample.set(count, subtract(point, baseOf(count)), count++);
  });
  const origin = medianOf(bases, dimensions);
  if (cells === 1) return { origin, codebook: singleCell(dimensions) };
  const point = new Float64Array(dimensions);
  for (let row = 0; row < count; row++) {
    sample.set(row, subtract(addTo(sample.get(row, point), baseOf(row)), origin), row);
    await turns.spend(2 * CODING);
  }
  return { origin, codebook: await train(sample.slice(0, count), cells, turns) };
}
