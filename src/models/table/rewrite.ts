import { type CompactionContext, type Edit, KiB, MiB } from "../../contract/index.ts";
import { compare } from "../../sql/values.ts";
import type { Batch } from "../../sql/vector.ts";
import { deletionsBefore, storedDeletions, unfinishedDeletions } from "./deletion.ts";
import { type DataFile, groupStatistics, type RowGroup, timeRange } from "./files/format.ts";
import { Pile } from "./files/pile.ts";
import { FileReader, Reading } from "./files/reader.ts";
import { CELL_BYTES, FileWriter, groupsOf } from "./files/writer.ts";
import type { Merge } from "./merge-policy.ts";
import { storedSchema } from "./schema.ts";
import { cutoffAt, type TableSettings } from "./settings.ts";
import { Sieve, survivors } from "./sieve.ts";

const SORT_BYTES = 6 * MiB;
/** What it takes to put a row in order. */
const ROW_BYTES = 32;
/** The cells that are read or written between two pauses. A row group is never cut. */
const TURN_CELLS = 50_000;

/** The row groups of `files`, in order of their first time. */
async function inputsOf(reading: Reading, files: readonly DataFile[]) {
  const opening = files.map(async (file) => {
    const reader = new FileReader(reading, file);
    await reader.preload();
    return (await reader.groups()).map((group) => ({ reader, group, statistics: groupStatistics(group) }));
  });
  const inputs = (await Promise.all(opening)).flat();
  return inputs.sort((a, b) => compare(timeRange(a.statistics).min, timeRange(b.statistics).min));
}

/** `inputs`, as many at a time as can be sorted in memory. */
function* runsOf<Input extends { group: RowGroup }>(inputs: readonly Input[]): Generator<Input[]> {
  let run: Input[] = [];
  let runBytes = 0;
  for (const input of inputs) {
    const { rows, chunks } = input.group;
    const bytes = chunks.reduce((sum, chunk) => sum + chunk[4] + CELL_BYTES * rows, ROW_BYTES * rows);
    if (runBytes + bytes > SORT_BYTES) {
      yield run;
      [run, runBytes] = [[], 0];
    }
    run.push(input);
    runBytes += bytes;
  }
  yield run;
}

/** Writes the live rows of some files as one. */
export async function rewrite(
  { files, prefix }: Merge,
  context: CompactionContext<TableSettings>,
): Promise<Edit> {
  const { snapshot, now } = context;
  const { settings } = snapshot;
  const schema = storedSchema(snapshot);
  const sieve = new Sieve(unfinishedDeletions(snapshot), cutoffAt(now, settings));
  const inputs = await inputsOf(new Reading(snapshot, schema), files);
  const plan = {
    schema,
    settings,
    positions: new Set(inputs.flatMap(({ group }) => group.chunks.map(([position]) => position))),
    expectedBytes: files.reduce((sum, { bytes }) => sum + Math.ceil(1.1 * bytes), 16 * KiB),
  };
  const fileRows = files.reduce((sum, { meta }) => sum + meta.rows, 0);
  const writer = new FileWriter(plan);
  let turnCells = 0;
  const worked = async (rows: number): Promise<void> => {
    turnCells += rows * plan.positions.size;
    if (turnCells < TURN_CELLS) return;
    turnCells = 0;
    await context.pause?.();
  };
  for (const run of runsOf(inputs)) {
    const pile = new Pile(run.reduce((sum, { group }) => sum + group.rows, 0));
    for (const { reader, group, statistics } of run) {
      const [batch] = (await reader.load([group], plan.positions)) as [Batch];
      const live = await survivors(batch, sieve.rulesFor(deletionsBefore(reader.file), statistics));
      const positions = group.chunks.map(([position]) => position);
      pile.add(batch, positions, live);
      await worked(group.rows);
    }
    const all = Array.from({ length: pile.rows }, (_, row) => row);
    for (const rows of groupsOf(pile, all, plan, fileRows)) {
      writer.writeGroup(pile, rows);
      await worked(rows.length);
    }
  }
  if (writer.rows === 0) return { remove: files };
  const { count } = storedDeletions(snapshot);
  const origin = {
    prefix,
    epoch: Math.max(...files.map(({ meta }) => meta.epoch)),
    flushedAt: Math.max(...files.map(({ meta }) => meta.flushedAt)),
    merged: true,
    ...(count > 0 && { deletions: count }),
  };
  return { add: [await writer.upload(context, origin)], remove: files };
}
