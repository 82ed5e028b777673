import { MiB } from "../base/limits.ts";
import { earliest } from "../base/runtime.ts";
import type { Edit, Uploader } from "../manifest/attempt.ts";
import type { Compaction, CompactionContext } from "../manifest/compaction.ts";
import type { Snapshot } from "../manifest/snapshot.ts";
import { type Key, keyAfter, lastWriteWins, type Merge } from "./entry.ts";
import type { Memtable } from "./memtable.ts";
import { foldVersions, mergeSources } from "./merge.ts";
import { type Run, type RunFile, RunWriter, runsOf, type Summarize, scanRun } from "./runs.ts";
import { scanSegment } from "./segment-reader.ts";
import { type Job, jobOf, maxRuns, planBySize } from "./tiering.ts";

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
}

/** Uploads a memtable as a new run. */
export async function flushMemtable<Settings>(
  memtable: Memtable,
  context: Uploader & { snapshot: Snapshot<Settings>; now: number },
  policy: MergePolicy<Settings> = {},
): Promise<Edit> {
  const { snapshot, now } = context;
  const { manifestId, epoch } = snapshot;
  const writer = new RunWriter(context, { run: [manifestId, manifestId, 0], asOf: epoch }, policy.summarize);
  const merge = policy.merge?.(snapshot, now) ?? lastWriteWins;
  // In small batches, so that an entry is still in the processor's cache when it is written.
  for (const batch of memtable.scan({}, Number.POSITIVE_INFINITY))
    await writer.add(foldVersions(batch, merge, false));
  return { add: await writer.finish() };
}

/** Size-tiered compaction of the runs that `flushMemtable` makes. */
export function sizeTiered<Settings>(policy: MergePolicy<Settings> = {}): Compaction<Settings> {
  const staleAt = (run: Run, snapshot: Snapshot<Settings>): number | null =>
    run.files.reduce<number | null>((at, file) => earliest(at, policy.staleAt?.(file, snapshot)), null);

  function plan({ snapshot, now, forceThrough }: CompactionContext<Settings>): Job | undefined {
    const runs = runsOf(snapshot.files);
    const bySize = planBySize(runs, policy.tierRuns);
    if (bySize) return bySize;
    if (forceThrough !== null) {
      const old = runs.slice(
        runs.findLastIndex(({ files }) => files.every(({ meta }) => meta.minEpoch > forceThrough)) + 1,
      );
      if (old.length > 1 || old[0]?.files.some(({ meta }) => meta.unresolved > 0)) return jobOf(old);
    }
    const stale = runs.findIndex((run) => (staleAt(run, snapshot) ?? Number.POSITIVE_INFINITY) <= now);
    return stale === -1 ? undefined : jobOf(runs.slice(stale));
  }

  return {
    isBehind: (snapshot) => runsOf(snapshot.files).length >= maxRuns(policy.tierRuns),
    dueAt(snapshot) {
      const runs = runsOf(snapshot.files);
      return planBySize(runs, policy.tierRuns) ? 0 : earliest(...runs.map((run) => staleAt(run, snapshot)));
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
  const { snapshot, now } = context;
  const merge = policy.merge?.(snapshot, now) ?? lastWriteWins;
  const complete = runsOf(snapshot.files).at(-1)?.files.includes(file) ?? false;
  const writer = new RunWriter(context, { run: file.meta.run, asOf: snapshot.epoch }, policy.summarize);
  for await (const batch of scanSegment(snapshot, file, { bulkBytes: BULK_BYTES }))
    await writer.add(foldVersions(batch, merge, complete));
  return writer.finish();
}

/** Merges the lowest keys that the inputs still hold. Each step commits alone, so a crash loses only one. */
async function mergeStep<Settings>(
  job: Job,
  context: CompactionContext<Settings>,
  policy: MergePolicy<Settings>,
): Promise<Edit> {
  const { snapshot, now } = context;
  const merge = policy.merge?.(snapshot, now) ?? lastWriteWins;
  const complete = !runsOf(snapshot.files).some(({ id }) => id[1] < job.output[0]);
  const bulkBytes = Math.min(BULK_BYTES, Math.ceil(READ_AHEAD_BYTES / job.inputs.length));
  const writer = new RunWriter(context, { run: job.output, asOf: snapshot.epoch }, policy.summarize);
  let inputBytes = 0;
  let resume: Key | undefined;
  for await (const batch of mergeSources(job.inputs.map((run) => scanRun(snapshot, run, { bulkBytes })))) {
    await writer.add(foldVersions(batch, merge, complete));
    for (const { key, value } of batch) inputBytes += key.length + value.length + 64;
    if (inputBytes < (policy.stepBytes ?? STEP_BYTES) && writer.fileCount < STEP_FILES) continue;
    resume = keyAfter(batch.at(-1)?.key ?? "");
    break;
  }
  const inputs = job.inputs.flatMap((run) => run.files);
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
