import { MiB } from "../base/limits.ts";
import { earliest } from "../base/runtime.ts";
import type { Edit, Uploader } from "../manifest/attempt.ts";
import type { Compaction, CompactionContext } from "../manifest/compaction.ts";
import { bytesOf } from "../manifest/format.ts";
import type { Snapshot } from "../manifest/snapshot.ts";
import { lastWriteWins, type Merge } from "./entry.ts";
import type { Memtable } from "./memtable.ts";
import { type Folding, mergeRows } from "./merge-rows.ts";
import type { Slice } from "./row.ts";
import { type Run, type RunFile, type RunId, RunWriter, runsOf, type Summarize } from "./runs.ts";
import { scanBlocks } from "./segment-reader.ts";
import { type Job, jobOf, maxRuns, planBySize, planForReads, planForSpace } from "./tiering.ts";

const READ_AHEAD_BYTES = 6 * MiB;
const BULK_BYTES = 2 * MiB;
const STEP_BYTES = 96 * MiB;
const STEP_FILES = 4;

/** What a model's keys and values mean to a flush and a merge. */
export interface MergePolicy<Settings = unknown> {
  /** Default: the last write wins. */
  merge?(snapshot: Snapshot<Settings>, now: number): Merge;
  summarize?: Summarize;
  /** When `file` should be merged to the bottom to shed dead data, or null. Not due again once it has been. */
  staleAt?(file: RunFile, snapshot: Snapshot<Settings>): number | null;
  /** Ends a step after about this much input. */
  stepBytes?: number;
  /** How many large runs of one size are merged. More makes fewer rewrites, and more runs to read. Default: 6. */
  tierRuns?: number;
  /** Merge also when more runs than this are too large to be kept whole in memory. A scan reads each of them. */
  readRuns?: number;
  /** A put whose value starts with this byte is copied as it is, with no call to `merge` or `summarize`. */
  plainTag?: number;
}

function foldingOf<Settings>(
  policy: MergePolicy<Settings>,
  { snapshot, now }: { snapshot: Snapshot<Settings>; now: number },
  complete: boolean,
  pause?: Folding["pause"],
): Folding {
  const passing = policy.merge || policy.summarize ? policy.plainTag : "all";
  return { merge: policy.merge?.(snapshot, now) ?? lastWriteWins, complete, passing, pause };
}

function writerOf<Settings>(
  { summarize }: MergePolicy<Settings>,
  context: Uploader & { snapshot: Snapshot<Settings> },
  run: RunId,
  expectedBytes: number,
): RunWriter {
  return new RunWriter(context, { run, asOf: context.snapshot.epoch }, summarize, expectedBytes);
}

async function* blocksOf(snapshot: Snapshot, files: RunFile[], aheadBytes: number): AsyncGenerator<Slice> {
  const options = { bulkBytes: Math.min(BULK_BYTES, Math.ceil(aheadBytes / 2)), overlap: true };
  for (const file of files) yield* scanBlocks(snapshot, file, options);
}

/** Uploads a memtable as a new run. */
export async function flushMemtable<Settings>(
  memtable: Memtable,
  context: Uploader & { snapshot: Snapshot<Settings>; now: number },
  policy: MergePolicy<Settings> = {},
): Promise<Edit> {
  const { manifestId } = context.snapshot;
  const writer = writerOf(policy, context, [manifestId, manifestId, 0], memtable.sizeBytes);
  await mergeRows([[memtable.rows()].values()], writer, foldingOf(policy, context, false));
  return { add: await writer.finish() };
}

/** Size-tiered compaction of the runs that `flushMemtable` makes. */
export function sizeTiered<Settings>(policy: MergePolicy<Settings> = {}): Compaction<Settings> {
  const staleAt = (run: Run, snapshot: Snapshot<Settings>): number | null =>
    run.files.reduce<number | null>((at, file) => earliest(at, policy.staleAt?.(file, snapshot)), null);

  const unasked = (runs: readonly Run[]): Job | undefined =>
    planBySize(runs, policy.tierRuns) ?? planForSpace(runs) ?? planForReads(runs, policy.readRuns);

  function plan({ snapshot, now, forceThrough }: CompactionContext<Settings>): Job | undefined {
    const runs = runsOf(snapshot.files);
    const due = unasked(runs);
    if (due) return due;
    if (forceThrough !== null) {
      const old = runs.slice(
        runs.findLastIndex(({ files }) => files.every(({ meta }) => meta.minEpoch > forceThrough)) + 1,
      );
      if (old.length > 1 || old[0]?.files.some(({ meta }) => meta.unresolved > 0)) return jobOf(old);
    }
    const stale = runs.findIndex((run) => (staleAt(run, snapshot) ?? Infinity) <= now);
    return stale === -1 ? undefined : jobOf(runs.slice(stale));
  }

  return {
    isBehind: (snapshot) => runsOf(snapshot.files).length >= maxRuns(policy.tierRuns),
    dueAt(snapshot) {
      const runs = runsOf(snapshot.files);
      return unasked(runs) ? 0 : earliest(...runs.map((run) => staleAt(run, snapshot)));
    },
    async step(context) {
      const job = plan(context);
      return job ? mergeStep(job, context, policy) : null;
    },
  };
}

/**
 * Writes one file again, in its place in its run, without what the policy now finds dead.
 * Returns the files that replace it. No merge may be in progress.
 */
export async function rewriteFile<Settings>(
  file: RunFile,
  context: CompactionContext<Settings>,
  policy: MergePolicy<Settings>,
): Promise<RunFile[]> {
  const { snapshot } = context;
  const complete = runsOf(snapshot.files).at(-1)?.files.includes(file) ?? false;
  const writer = writerOf(policy, context, file.meta.run, file.bytes);
  await mergeRows(
    [blocksOf(snapshot, [file], READ_AHEAD_BYTES)],
    writer,
    foldingOf(policy, context, complete, context.pause),
  );
  return writer.finish();
}

/** Merges the lowest keys that the inputs still hold. Each step commits alone, so a crash loses only one. */
async function mergeStep<Settings>(
  job: Job,
  context: CompactionContext<Settings>,
  policy: MergePolicy<Settings>,
): Promise<Edit> {
  const { snapshot } = context;
  const complete = !runsOf(snapshot.files).some(({ id }) => id[1] < job.output[0]);
  const inputs = job.inputs.flatMap((run) => run.files);
  const writer = writerOf(policy, context, job.output, bytesOf(inputs));
  const sources = job.inputs.map(({ files }) =>
    blocksOf(snapshot, files, READ_AHEAD_BYTES / job.inputs.length),
  );
  const enough = { inputBytes: policy.stepBytes ?? STEP_BYTES, files: STEP_FILES };
  const folding = foldingOf(policy, context, complete, context.pause);
  const resume = await mergeRows(sources, writer, { ...folding, enough });
  const add = await writer.finish();
  if (resume === undefined) return { add, remove: inputs };
  return {
    add,
    remove: inputs.filter(({ meta }) => meta.last < resume),
    update: inputs
      .filter(({ meta }) => meta.first < resume && meta.last >= resume)
      .map((file) => ({ ...file, meta: { ...file.meta, first: resume } })),
  };
}
