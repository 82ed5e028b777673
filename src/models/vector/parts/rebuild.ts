// Makes one part of several, with new cells and without dead vectors. Vectors keep their serials, so a
// flush that commits meanwhile kills the right ones. Most `.vectors` files are only read, and stay.
import { type CompactionContext, type Edit, KiB, MiB } from "../../../contract/index.ts";
import { CODING, Turns } from "../cells/turns.ts";
import type { VectorSettings } from "../settings.ts";
import { stateOf, sumOf } from "../state.ts";
import { IndexBuilder } from "./builder.ts";
import { type Block, type Directory, deadIn, rowOf, serialOf } from "./directory.ts";
import { placeOf } from "./packing.ts";
import type { Part, Span } from "./part.ts";
import { IN_BULK } from "./pieces.ts";
import { bitsFor, columnBytes, isIndexed } from "./planning.ts";
import { pieceOf, RecordsWriter, readBlocks } from "./records.ts";
import { cellsFor, chooseCells, type Input } from "./sample.ts";

const AHEAD_BYTES = 5 * MiB;
const FILE_BYTES = 2 * MiB;
/** Smaller files are joined with their neighbours. */
const SMALL_FILE_BYTES = 512 * KiB;

/** The kills of `directory` whose vectors are still stored, in one of `holders`. */
export function pendingKills({ kills }: Directory, holders: readonly Directory[]): number[] {
  return holders.flatMap((holder) => {
    const { from, to } = holder.part.meta;
    return [...kills.subarray(placeOf(kills, from), placeOf(kills, to))].filter(
      (serial) => rowOf(holder, serial) !== -1,
    );
  });
}

function spanOf(parts: readonly Part[], asOf: number): Span {
  const [{ from, firstEpoch }, { to, flushedAt }] = [(parts[0] as Part).meta, (parts.at(-1) as Part).meta];
  return { from, to, firstEpoch, flushedAt, asOf };
}

/** Gives each live vector of `inputs` to `builder`, and to `writer` unless its file can stay. */
async function carryOver(
  context: CompactionContext<VectorSettings>,
  inputs: readonly Input[],
  builder: IndexBuilder,
  writer: RecordsWriter,
  built: (rows: number) => Promise<void> | undefined,
): Promise<void> {
  const files = inputs.flatMap(({ directory, dead }) =>
    [...Map.groupBy(directory.blocks, ({ file }) => file).values()].map((blocks) => {
      const pieces = blocks.map((block) => pieceOf(directory, block));
      const { file, firstRow } = blocks[0] as Block;
      const records = directory.part.records[file] as Part["records"][number];
      const marks = dead.rows.subarray(firstRow, firstRow + records.meta.rows);
      const stays = records.bytes >= SMALL_FILE_BYTES && !marks.includes(1);
      const isAllDead = marks.length > 0 && !marks.includes(0);
      return { records, blocks, dead, stays, pieces: isAllDead ? [] : pieces };
    }),
  );
  const byName = new Map(files.map((file) => [file.records.name, file]));
  const pieces = files.flatMap(({ pieces }) => pieces);
  for await (const [piece, vectors] of readBlocks(context, pieces, { ...IN_BULK, aheadBytes: AHEAD_BYTES })) {
    const { records, blocks, dead, stays } = byName.get(piece.file.name) as (typeof files)[number];
    if (stays && piece.offset === 0) await writer.keep(records, blocks);
    for (const [at, stored] of vectors.entries()) {
      const row = piece.block.firstRow + at;
      if (dead.rows[row] === 1) continue;
      const serial = serialOf(piece.directory, row);
      builder.add(serial, stored);
      if (!stays && writer.add(serial, stored)) await writer.endFile();
    }
    await built(vectors.length);
  }
  await writer.endFile();
}

/** `all` are the directories of all the snapshot's parts. */
export async function rebuild(
  context: CompactionContext<VectorSettings>,
  parts: readonly Part[],
  all: readonly Directory[],
): Promise<Edit> {
  const { snapshot } = context;
  const { settings } = snapshot;
  const dimensions = stateOf(snapshot).dimensions as number;
  const span = spanOf(parts, snapshot.epoch);
  const inputs = all
    .filter(({ part: { meta } }) => meta.from >= span.from && meta.to <= span.to)
    .map((directory) => ({ directory, dead: deadIn(snapshot, directory, all) }));
  const older = all.filter(({ part }) => part.meta.to <= span.from);
  const kills = Float64Array.from(inputs.flatMap(({ directory }) => pendingKills(directory, older))).sort();
  const rows = sumOf(inputs, ({ directory, dead }) => directory.part.meta.rows - dead.count);
  const before = parts.flatMap(({ file, records }) => [file, ...records]);
  if (rows + kills.length === 0) return { remove: before };

  const clustered = isIndexed(snapshot);
  const cells = clustered ? cellsFor(rows, dimensions, settings) : 1;
  const turns = new Turns(dimensions, context.pause);
  const { origin, codebook } = await chooseCells(context, inputs, { rows, cells, dimensions }, turns);
  const bits = cells > 1 ? bitsFor(rows, dimensions) : 8;
  const spareBytes = sumOf(parts, columnBytes) + 4 * rows + cells * (dimensions + 64) + 256 * KiB;
  const builder = new IndexBuilder({ span, rows, bits, origin, codebook, clustered, spareBytes }, settings);
  const writer = new RecordsWriter(context, FILE_BYTES);
  await carryOver(context, inputs, builder, writer, (count) =>
    turns.spend(count * (2 * CODING + codebook.comparisons)),
  );
  const [index, records] = await Promise.all([builder.upload(context, writer.blocks, kills), writer.files()]);
  const [had, has] = [before, records].map((files) => new Set(files.map(({ name }) => name)));
  return {
    add: [index, ...records.filter(({ name }) => !had?.has(name))],
    remove: before.filter(({ name }) => !has?.has(name)),
  };
}
