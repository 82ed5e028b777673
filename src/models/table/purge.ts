// Takes the rows of flushed DELETEs out of the files.
import { type CompactionContext, type Edit, MiB } from "../../contract/index.ts";
import { deletionsBefore, storedDeletions, unfinishedDeletions } from "./deletion.ts";
import { type DataFile, dataFiles, fileStatistics, groupStatistics } from "./files/format.ts";
import { type FileRequest, readGroups } from "./files/groups.ts";
import { Reading } from "./files/reader.ts";
import { rewrite } from "./rewrite.ts";
import { storedSchema } from "./schema.ts";
import type { TableSettings } from "./settings.ts";
import { killsAll, narrowed, positionsOf, type Rules, Sieve, survivors } from "./sieve.ts";

/** What one step looks through, and what it rewrites, each counted in the files' bytes. */
const STEP_FILES = 40;
const SEARCH_BYTES = 32 * MiB;
const REWRITE_BYTES = 4 * MiB;
/** A row that each of many DELETEs must be tried on costs as much as these bytes, for each. */
const RULE_BYTES = 1;

/** The engine holds the memory of a step. */
const OPTIONS = { memory: { hold() {}, async reserve() {} }, aheadBytes: 4 * MiB, mayStop: false };

async function holdsDeadRow(
  context: CompactionContext,
  reading: Reading,
  file: DataFile,
  rules: Rules,
): Promise<boolean> {
  const request: FileRequest = {
    file,
    positions: new Set(positionsOf(rules)),
    choose: (groups) => groups.filter((group) => narrowed(rules, groupStatistics(group)).length > 0),
  };
  for await (const { batch } of readGroups(reading, [request], OPTIONS)) {
    if ((await survivors(batch, rules)).length < batch.rows) return true;
    await context.pause?.();
  }
  return false;
}

/** Drops, rewrites or passes as clean some of the files that came before a DELETE. */
export async function purge(context: CompactionContext<TableSettings>): Promise<Edit> {
  const { snapshot } = context;
  const { count } = storedDeletions(snapshot);
  const sieve = new Sieve(unfinishedDeletions(snapshot), null);
  const reading = new Reading(snapshot, storedSchema(snapshot));
  const edit = { add: [], update: [], remove: [] } as Required<Omit<Edit, "state">>;
  const used = { files: 0, searched: 0, rewritten: 0 };
  for (const file of dataFiles(snapshot.files).filter((one) => deletionsBefore(one) < count)) {
    const statistics = fileStatistics(file);
    const rules = sieve.rulesFor(deletionsBefore(file), statistics);
    if (killsAll(rules, statistics)) {
      edit.remove.push(file);
      continue;
    }
    if (rules.length > 0) {
      if (used.files++ >= STEP_FILES || used.searched >= SEARCH_BYTES || used.rewritten >= REWRITE_BYTES)
        continue;
      used.searched += file.bytes + RULE_BYTES * rules.length * file.meta.rows;
    }
    if (rules.length > 0 && (await holdsDeadRow(context, reading, file, rules))) {
      const { add = [] } = await rewrite({ files: [file], prefix: file.meta.prefix }, context);
      edit.add.push(...add);
      edit.remove.push(file);
      used.rewritten += Math.max(file.bytes, file.meta.weight / 8);
    } else edit.update.push({ ...file, meta: { ...file.meta, deletions: count } });
  }
  return edit;
}
