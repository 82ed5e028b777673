import { type Compaction, earliest, type FileRef, MiB, type Snapshot } from "../../../contract/index.ts";
import { type Progress, type Run, seriesRuns } from "../files/runs.ts";
import type { Span } from "../files/spans.ts";
import { convertStep } from "../format1/convert.ts";
import { oldFiles } from "../format1/entries.ts";
import { finishedRuns } from "../reader.ts";
import { horizon, type Settings } from "../settings.ts";
import { stateOf } from "../state.ts";
import { HOUR_MS } from "../time.ts";
import { mergeStep } from "./merge-step.ts";
import { type Job, MAX_INPUTS, planAmong } from "./plan.ts";

/** Weights are as in shape.ts. */
const SIZES = { stepWeight: 100_000_000, lightWeight: 4_000_000, convertBytes: 4 * MiB };

function progressOf({ files }: Snapshot): Progress | undefined {
  return seriesRuns(files).find((run) => run.files[0]?.meta.progress)?.files[0]?.meta.progress;
}

function nextNumber(snapshot: Snapshot): number {
  const progress = progressOf(snapshot);
  const reserved = progress ? progress.number + progress.cuts.length : 0;
  return 1 + seriesRuns(snapshot.files).reduce((most, { number }) => Math.max(most, number), reserved);
}

/** A quarter of the period after its oldest sample has expired, so that rewriting it drops enough. */
function staleAt({ spans }: Run, { retentionSeconds }: Settings): number | null {
  if (retentionSeconds === undefined) return null;
  const [[first], [, last]] = [spans[0] as Span, spans.at(-1) as Span];
  return Math.min(first + retentionSeconds * 1250, last + retentionSeconds * 1000) + 1;
}

/** The simulation gives smaller `sizes`, so that its few samples take many steps. */
export function compactionOf(sizes = SIZES): Compaction<Settings> {
  const { stepWeight, lightWeight, convertBytes } = sizes;
  const planned = new WeakMap<readonly FileRef[], { job: Job | undefined }>();

  function plan(snapshot: Snapshot<Settings>, forceThrough: number | null): Job | undefined {
    const progress = progressOf(snapshot);
    const terms = {
      present: stateOf(snapshot).present * HOUR_MS,
      lightWeight,
      forced: forceThrough !== null,
      isFree: ({ id, epoch }: Run) => !progress?.inputs.includes(id) && epoch <= (forceThrough ?? epoch),
      // Only one merge at a time takes several steps. Short ones go before it, so that writers do not stall.
      mostWeight: progress ? stepWeight : Infinity,
    };
    const jobs = (["samples", "totals"] as const).flatMap(
      (of) => planAmong(finishedRuns(snapshot.files, of), terms) ?? [],
    );
    return jobs.sort((a, b) => b.inputs.length - a.inputs.length)[0];
  }

  function dueJob(snapshot: Snapshot<Settings>): Job | undefined {
    const known = planned.get(snapshot.files) ?? { job: plan(snapshot, null) };
    planned.set(snapshot.files, known);
    return known.job;
  }

  return {
    isBehind: (snapshot) =>
      snapshot.files.length >= MAX_INPUTS && dueJob(snapshot)?.inputs.length === MAX_INPUTS,
    dueAt(snapshot) {
      if (dueJob(snapshot) || progressOf(snapshot) || oldFiles(snapshot.files).length > 0) return 0;
      const times = seriesRuns(snapshot.files).map((run) => staleAt(run, snapshot.settings));
      const at = times.reduce((a, b) => earliest(a, b), null);
      return at && Math.max(0, at);
    },
    async step(context) {
      const { snapshot, now, forceThrough } = context;
      const { settings, files } = snapshot;
      const progress = progressOf(snapshot);
      const number = nextNumber(snapshot);
      const start = ({ inputs, cuts }: Pick<Job, "inputs" | "cuts">): ReturnType<typeof mergeStep> =>
        mergeStep(
          context,
          { inputs: inputs.map(({ id }) => id), cuts, number, after: "" },
          progress ? Infinity : stepWeight,
        );

      const stale = progress
        ? []
        : seriesRuns(files).filter((run) => (staleAt(run, settings) ?? now + 1) <= now);
      const expired = stale.filter(({ spans }) => (spans.at(-1) as Span)[1] < horizon(settings, now));
      if (expired.length > 0) return { remove: expired.flatMap((run) => run.files) };
      const job = dueJob(snapshot);
      if (job) return start(job);
      if (progress) return mergeStep(context, progress, stepWeight);
      if (oldFiles(files).length > 0) return convertStep(context, number, convertBytes);
      const last = forceThrough === null ? undefined : plan(snapshot, forceThrough);
      if (last) return start(last);
      return stale.length > 0 ? start({ inputs: stale.slice(0, 1), cuts: [] }) : null;
    },
  };
}
