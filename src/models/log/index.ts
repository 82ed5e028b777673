import {
  type Decide,
  defineJsonModel,
  type Edit,
  type FlushContext,
  MiB,
  type Snapshot,
} from "../../contract/index.ts";
import { changes, streamChanges } from "./changes.ts";
import { codec, record } from "./codec.ts";
import { compaction } from "./compaction.ts";
import { type Image, LogDelta } from "./delta.ts";
import { entries } from "./entries.ts";
import { exportRecords } from "./export.ts";
import { readChunks } from "./file-reader.ts";
import { writeChunks } from "./file-writer.ts";
import { layoutOf, stateOf } from "./layout.ts";
import { Recent } from "./recent.ts";
import { hashesOf } from "./retention.ts";
import { routes } from "./routes.ts";
import { type LogSettings, SETTINGS } from "./settings.ts";

export type { LogReceipt } from "./delta.ts";
export type { LogChanges, LogEntry, LogPage } from "./entries.ts";
export type { LogExport } from "./export.ts";
export type { LogSettings } from "./settings.ts";

async function loadImage(snapshot: Snapshot<LogSettings>): Promise<Image> {
  const { start, end } = layoutOf(snapshot);
  const hashes = hashesOf(snapshot);
  const recent = new Recent(snapshot.settings);
  for await (const chunks of readChunks(snapshot, hashes.files, { from: hashes.start, roundBytes: 6 * MiB }))
    for (const chunk of chunks) recent.add(chunk);
  return { start, end, recent };
}

async function flush(delta: LogDelta, context: FlushContext<LogSettings>): Promise<Edit> {
  const uploads = [
    writeChunks(context, "entries", delta.entries),
    writeChunks(context, "hashes", delta.hashes),
  ];
  // If one fails, the other still ends within this attempt.
  await Promise.allSettled(uploads);
  return { add: (await Promise.all(uploads)).flat(), state: stateOf(delta) };
}

/**
 * An append-only log of JSON values, at contiguous offsets from 1.
 *
 * @example
 * const millrace = createMillrace({ models: [log] });
 */
export const log = defineJsonModel({
  name: "log",
  record,
  codec,
  settings: SETTINGS,
  loadImage,
  openDelta: (image: Image, settings: LogSettings) => new LogDelta(image, settings),
  // Nothing is fetched, but the decision must be logged: by the time of a replay the hashes that it rested
  // on may have expired, and a record that came back would shift every later offset.
  resolve(batch, _, { dedupeWindowSeconds }): Promise<Decide<LogDelta>> | undefined {
    if (dedupeWindowSeconds === 0 || batch.isRestored) return undefined;
    return Promise.resolve((deltas, now) => deltas.at(-1)?.repeats(batch, now));
  },
  flush,
  changes,
  streamChanges,
  compaction,
  reads: { entries, export: exportRecords },
  routes,
});
