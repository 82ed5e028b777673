import { defineJsonModel, MiB } from "../../contract/index.ts";
import { changes, streamChanges } from "./changes.ts";
import { codec } from "./codec.ts";
import { compaction } from "./compaction.ts";
import { KvDelta } from "./delta.ts";
import { flush } from "./flush.ts";
import { get, getMany } from "./get.ts";
import { record } from "./record.ts";
import { resolve } from "./resolve.ts";
import { routes } from "./routes.ts";
import { exportRecords, scan } from "./scan.ts";
import { stateOf } from "./state.ts";

export type { KvChanges, KvEntry, KvPage, KvRange, KvRecord } from "./types.ts";

/**
 * An ordered key-value store, with atomic batches, conditions, counters, expiry and range deletes.
 *
 * @example
 * const millrace = createMillrace({ models: [kv] });
 */
export const kv = defineJsonModel({
  name: "kv",
  record,
  codec,
  // A third of what a small entry takes in memory is not its key or value, so this makes one file.
  defaults: { flushBytes: 14 * MiB },
  loadImage: async (snapshot) => ({ clock: stateOf(snapshot).clock, storeId: snapshot.storeId }),
  openDelta: (image) => new KvDelta(image),
  resolve,
  flush,
  changes,
  streamChanges,
  compaction,
  reads: { get, getMany, scan, export: exportRecords },
  routes,
});
