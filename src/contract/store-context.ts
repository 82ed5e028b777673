import type { Address } from "../base/api.ts";
import { type MillraceError, messageOf, notFound } from "../base/errors.ts";
import type { Allowance, Memory } from "../base/memory.ts";
import type { Runtime } from "../base/runtime.ts";
import { sleep } from "../base/runtime.ts";
import type { Attempt, Uploader } from "../manifest/attempt.ts";
import type { Manifest } from "../manifest/format.ts";
import { ManifestStore } from "../manifest/manifest-store.ts";
import { type Snapshot, snapshotOf } from "../manifest/snapshot.ts";
import { Cache } from "../storage/cache.ts";
import type { Blobs } from "../storage/cache-tier.ts";
import { Caller } from "../storage/connections.ts";
import { Files } from "../storage/files.ts";
import type { ObjectStore } from "../storage/object-store.ts";
import type { Model, View } from "./model.ts";
import { type Settings, withDefaults } from "./settings.ts";

/** What any actor needs to work on one store's objects in R2. */
export interface StoreContext {
  model: Model;
  manifests: ManifestStore;
  files: Files;
  cache: Cache;
  memory: Memory;
  runtime: Runtime;
}

export function storeContextOf(
  model: Model,
  address: Address,
  parts: Pick<StoreContext, "cache" | "memory" | "runtime"> & { r2: ObjectStore; blobs?: Blobs },
): StoreContext {
  const { cache, memory, runtime, r2, blobs } = parts;
  const files = new Files(r2, parts, blobs);
  const warn = (error: unknown): void =>
    runtime.log("warn", "manifest_not_noted", { error: messageOf(error) });
  return { model, runtime, cache, memory, files, manifests: new ManifestStore(files.objects, address, warn) };
}

export function openSnapshot(
  { model, manifests, cache, files }: StoreContext,
  manifest: Manifest,
  caller: Caller = new Caller("foreground"),
): Snapshot<Settings> {
  return snapshotOf(manifests, new Cache(cache), manifest, settingsOf(model, manifest), (...args) =>
    files.read(caller, ...args),
  );
}

const completed = new WeakMap<object, Settings>();

/** Once for each manifest, and not for each read. */
function settingsOf(model: Model, { settings: stored }: Manifest): Settings {
  const settings = completed.get(stored) ?? withDefaults(model, stored);
  completed.set(stored, settings);
  return settings;
}

/** Uploads for `attempt`, and leaves each file in the cache. */
export function uploaderOf(
  { files, manifests, model }: StoreContext,
  attempt: Attempt,
  settings: Settings,
): Uploader["upload"] {
  // Other programs read the files of a model that publishes them.
  const embedBytes = model.compaction?.publish ? 0 : settings.embedBytes;
  return async (bytes, meta, options) => {
    const file = await attempt.upload(bytes, meta, options, embedBytes);
    if (file.content === undefined) files.written(manifests.prefix + file.name, bytes);
    return file;
  };
}

export function noSuchStore({ manifests }: StoreContext): MillraceError {
  return notFound(`the store ${manifests.prefix.slice(0, -1)} does not exist`);
}

/** What a view takes from its surroundings. Without a lease, it is for work that holds nothing to speak of. */
export function surroundings(
  { runtime }: StoreContext,
  memory: Allowance = UNCOUNTED,
): Pick<View, "now" | "memory" | "pause"> {
  return { now: runtime.now(), memory, pause: () => sleep(runtime, 0) };
}

const UNCOUNTED: Allowance = { hold() {}, async reserve() {} };
