import type { JsonObject } from "../base/api.ts";
import type { ObjectStore } from "../storage/object-store.ts";
import type { Edit, Uploader } from "./attempt.ts";
import type { Snapshot } from "./snapshot.ts";

export interface CompactionContext<Settings = unknown> extends Uploader {
  snapshot: Snapshot<Settings>;
  now: number;
  /** Set by `POST compact`: merge all that is through this epoch as far as it will go. */
  forceThrough: number | null;
  /**
   * Lets other work in: the step may share its thread with the store's writes. The built-in models also take a
   * context without it, as a program of the first release may make one.
   */
  pause(): Promise<void>;
}

export interface PublishContext<Settings = unknown> {
  snapshot: Snapshot<Settings>;
  now: number;
  graceMs: number;
  /** The store's prefix. `data/` and `manifest/` are the engine's. */
  objects: ObjectStore;
  /** Reports a fault that was repaired or passed over, in the log and in the metrics. */
  warn(event: string, fields: JsonObject): void;
}

export interface Published {
  /** Names of data files that outside readers may still want. Collection leaves them. */
  keep?: Iterable<string>;
  /** When to publish and collect again, though nothing is written. */
  dueAt?: number | null;
}

/** A model's upkeep of its files. It runs in the Compactor, which sees only R2. */
export interface Compaction<Settings = unknown> {
  /** When `step` will have work: 0 for now, null for not before the next flush. */
  dueAt(snapshot: Snapshot<Settings>): number | null;
  /**
   * One piece of work within about 30 MB of memory, 5 s of CPU and 300 R2 calls, or null if there is none.
   * Flushes commit meanwhile; no other step does.
   */
  step(context: CompactionContext<Settings>): Promise<Edit | null>;
  /** While this holds, writers get `backpressure`. `step` must then have work. */
  isBehind(snapshot: Snapshot<Settings>): boolean;
  /**
   * Mirrors a snapshot into objects that other programs read. It runs after commits and before each
   * collection, may skip manifests, and may overlap with a stalled run on an older one.
   */
  publish?(context: PublishContext<Settings>): Promise<Published>;
}
