import { type Compaction, earliest, type Snapshot } from "../../contract/index.ts";
import { toMillis } from "../../sql/time.ts";
import { unfinishedDeletions } from "./deletion.ts";
import { type DataFile, dataFiles, fileStatistics, timeRange } from "./files/format.ts";
import { publish } from "./lake/publish.ts";
import { MergePolicy } from "./merge-policy.ts";
import { purge } from "./purge.ts";
import { rewrite } from "./rewrite.ts";
import { stateOf } from "./schema.ts";
import type { TableSettings } from "./settings.ts";

/** A file that has only partly expired is rewritten at most this often. A day's file never is. */
const TRIM_MS = 86_400_000;
/** In the year 2100. An alarm cannot be set arbitrarily far ahead. */
const NEVER_MS = 4_102_444_800_000;

// `isBehind` is asked at every write.
const policies = new WeakMap<object, MergePolicy>();

function policyOf(snapshot: Snapshot): MergePolicy {
  const policy =
    policies.get(snapshot.files) ??
    new MergePolicy(dataFiles(snapshot.files), stateOf(snapshot)?.columns.length ?? 0);
  policies.set(snapshot.files, policy);
  return policy;
}

/** When the first row of `file` expires, and its last. */
function expiry(file: DataFile, { retentionSeconds }: TableSettings): { first: number; last: number } {
  const { min, max } = timeRange(fileStatistics(file));
  const keptMs = (retentionSeconds ?? Infinity) * 1000 + 1;
  return { first: toMillis(min) + keptMs, last: toMillis(max) + keptMs };
}

export const compaction: Compaction<TableSettings> = {
  dueAt(snapshot) {
    if (policyOf(snapshot).next(null) || unfinishedDeletions(snapshot).length > 0) return 0;
    let dueAt: number | null = null;
    for (const file of dataFiles(snapshot.files)) {
      const { first, last } = expiry(file, snapshot.settings);
      dueAt = earliest(dueAt, last, first + TRIM_MS);
    }
    return dueAt === null || dueAt > NEVER_MS ? null : Math.max(0, dueAt);
  },

  async step(context) {
    const { snapshot, now, forceThrough } = context;
    const { settings } = snapshot;
    const files = dataFiles(snapshot.files);
    const expired = files.filter((file) => expiry(file, settings).last <= now);
    if (expired.length > 0) return { remove: expired };
    if (unfinishedDeletions(snapshot).length > 0 && !policyOf(snapshot).isBehind) return purge(context);
    const merge = policyOf(snapshot).next(forceThrough);
    if (merge) return rewrite(merge, context);
    // Rows go on expiring during a forced compaction, so it trims a file only if it is a minute behind.
    const patienceMs = forceThrough === null ? TRIM_MS : 60_000;
    const stale = files.find((file) => expiry(file, settings).first + patienceMs <= now);
    return stale ? rewrite({ files: [stale], prefix: stale.meta.prefix }, context) : null;
  },

  isBehind: (snapshot) => policyOf(snapshot).isBehind,
  publish,
};
