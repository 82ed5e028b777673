import {
  type Compaction,
  type CompactionContext,
  type Edit,
  MiB,
  type Snapshot,
} from "../../contract/index.ts";
import type { Chunk } from "./chunk.ts";
import { readChunks } from "./file-reader.ts";
import { FileWriter } from "./file-writer.ts";
import { FILE_BYTES, isSegment, type LogFile } from "./files.ts";
import { isCrowded, nextMerge } from "./merging.ts";
import { dropTimes, entriesOf, hashesOf, type Sequence, trimAt, trimmer } from "./retention.ts";
import type { LogSettings } from "./settings.ts";

type Context = CompactionContext<LogSettings>;

/** The text that is compressed between two pauses: 10 to 20 ms. */
const TURN_BYTES = MiB;

function sequencesOf(snapshot: Snapshot<LogSettings>): Sequence[] {
  return [entriesOf(snapshot), hashesOf(snapshot)].filter(({ files }) => files.length > 0);
}

function droppable(sequence: Sequence, now: number): LogFile[] {
  const kept = dropTimes(sequence).findIndex((at) => at > now);
  return sequence.files.slice(0, kept === -1 ? undefined : kept);
}

/** Puts one file in the place of `inputs`. */
async function replace(
  context: Context,
  { kind }: Sequence,
  inputs: readonly LogFile[],
  keep: (chunk: Chunk) => Chunk | undefined = (chunk) => chunk,
): Promise<Edit> {
  const writer = new FileWriter(
    kind,
    inputs.reduce((sum, { bytes }) => sum + bytes, 0),
  );
  let turnBytes = 0;
  for await (const chunks of readChunks(context.snapshot, inputs, { roundBytes: FILE_BYTES / 2 })) {
    for (const chunk of chunks) {
      const kept = keep(chunk);
      if (kept) writer.add(kept);
      turnBytes += chunk.body.length;
      if (turnBytes < TURN_BYTES) continue;
      turnBytes = 0;
      await context.pause?.();
    }
  }
  return { add: await writer.upload(context), remove: [...inputs] };
}

async function step(context: Context): Promise<Edit | null> {
  const { snapshot, now, forceThrough } = context;
  const sequences = sequencesOf(snapshot);
  const remove = sequences.flatMap((sequence) => droppable(sequence, now));
  if (remove.length > 0) return { remove };
  // A kind that holds writers back goes first.
  for (const sequence of sequences.sort((a, b) => Number(isCrowded(b)) - Number(isCrowded(a)))) {
    const oldest = sequence.files[0] as LogFile;
    const { kind, from, minEpoch } = oldest.meta;
    const sheds = kind === "entries" && from < sequence.start && minEpoch <= (forceThrough ?? 0);
    if (sheds || trimAt(sequence) <= now) return replace(context, sequence, [oldest], trimmer(sequence, now));
    const inputs = nextMerge(sequence, forceThrough);
    if (inputs) return replace(context, sequence, inputs);
    // A page from a file of format 1 takes two R2 calls in a row.
    const segment = forceThrough === null ? undefined : sequence.files.find(isSegment);
    if (segment) return replace(context, sequence, [segment]);
  }
  return null;
}

/** Every write asks. */
const behind = new WeakMap<Snapshot["files"], { manifestId: number; crowded: boolean }>();

export const compaction: Compaction<LogSettings> = {
  dueAt(snapshot) {
    const times = sequencesOf(snapshot).map((sequence) =>
      nextMerge(sequence, null) ? 0 : Math.min(dropTimes(sequence)[0] as number, trimAt(sequence)),
    );
    const at = Math.min(...times);
    return Number.isFinite(at) ? at : null;
  },
  step,
  isBehind(snapshot) {
    const { files, manifestId } = snapshot;
    const known = behind.get(files);
    if (known?.manifestId === manifestId) return known.crowded;
    const crowded = sequencesOf(snapshot).some(isCrowded);
    behind.set(files, { manifestId, crowded });
    return crowded;
  },
};
