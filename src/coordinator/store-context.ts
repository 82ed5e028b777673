import type { Runtime } from "../base/runtime.ts";
import type { Manifest } from "../manifest/format.ts";
import type { ManifestStore } from "../manifest/manifest-store.ts";
import { type Snapshot, snapshotOf } from "../manifest/snapshot.ts";
import type { Cache } from "../storage/cache.ts";
import type { LocalStorage } from "../wal/local-storage.ts";
import type { Alarm } from "./alarm.ts";
import type { Budget } from "./budget.ts";
import type { Model } from "./model.ts";
import { type Settings, withDefaults } from "./settings.ts";

/** What any actor needs to work on one store's objects in R2. */
export interface StoreContext {
  model: Model;
  manifests: ManifestStore;
  cache: Cache;
  runtime: Runtime;
}

/** What the writer needs besides. */
export interface WriterContext extends StoreContext {
  /** Names this deployment's Coordinator of the store, and outlives its storage. */
  owner: string;
  local: LocalStorage;
  alarm: Alarm;
  budget: Budget;
}

export function openSnapshot(
  { model, manifests, cache }: StoreContext,
  manifest: Manifest,
): Snapshot<Settings> {
  return snapshotOf(manifests, cache, manifest, withDefaults(model, manifest.settings));
}
