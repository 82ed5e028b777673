// The contract between the engine and a data model. docs/models.md explains it with an example.

import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Json, JsonObject } from "../base/api.ts";
import type { Fields, FieldsOutput } from "../base/fields.ts";
import type { JsonText } from "../base/json-text.ts";
import type { Allowance } from "../base/memory.ts";
import type { JsonBytes } from "../input/json-bytes.ts";
import type { SheetEncoding } from "../input/sheet.ts";
import type { SheetReader } from "../input/sheet-reader.ts";
import type { validValueAt } from "../input/valid-json.ts";
import type { Edit, Uploader } from "../manifest/attempt.ts";
import type { Compaction } from "../manifest/compaction.ts";
import type { FileRef } from "../manifest/format.ts";
import type { Snapshot } from "../manifest/snapshot.ts";
import type { Route } from "./route.ts";
import type { EngineSettings } from "./settings.ts";

export interface Encoder<Record = unknown> {
  /** It keeps neither argument. */
  add(record: Record, text: string): void;
  finish(): Uint8Array;
  /** The memory that it holds. Default: as many bytes as the texts have. */
  readonly sizeBytes?: number;
  /**
   * Takes a record as a text that `prove` has found to be valid JSON, which spares parsing it. `add` gives false, having done nothing, unless it
   * is sure that `schema` accepts the record. It is used only while `schema` is the model's `record`.
   */
  readonly unparsed?: { schema: StandardSchemaV1; prove: typeof validValueAt; add(text: string): boolean };
  /**
   * In place of `add` and `finish`: the same payload straight from the bytes of a whole body, or undefined unless it
   * is sure that `schema` accepts every record. It too is used only while `schema` is the model's `record`.
   */
  readonly undecoded?: { schema: StandardSchemaV1; encode(json: JsonBytes): Uint8Array | undefined };
}

/** How a write travels from the edge to the Coordinator, and lies in the WAL. The bytes carry a version. */
export interface Codec<Record = unknown, Batch = unknown> {
  /** Runs at the edge, with no clock: equal input gives equal bytes. `texts` are the records as written. */
  encode(records: Record[], texts: readonly string[]): Uint8Array;
  /** Gives the same bytes as `encode`, a record at a time, so that a large write never holds them all. */
  encoder?(): Encoder<Record>;
  /** For a model whose columns have types: takes a spreadsheet's cells as written, in place of `rows.toRecords`. */
  sheetEncoder?: SheetEncoding;
  /** `jsonCodec` adds it, for a model with `rows` that is not made by `defineModel`. */
  sheetReader?: SheetReader;
  /** For a valid record up to 16 KiB over the limit: true if the excess is only what the model's export adds. */
  isWithinLimit?(text: string): boolean;
  decode(payload: Uint8Array): Batch;
  /** The records as JSON texts that can be written again. A live event also gives what `resolve` decided. */
  export(payload: Uint8Array, resolved?: Json): string[];
}

/** Turns the rows of a spreadsheet into records, at the edge. */
export interface Rows<Query extends Fields = Fields> {
  /** More parameters for `POST writes`. */
  query?: Query;
  /** The records, as JSON texts, that a row stands for. It refuses a row by throwing a `MillraceError`. */
  toRecords(row: JsonText<JsonObject>, query: FieldsOutput<Query>): string[];
}

export interface Sequenced {
  epoch: number;
  /** The time of the write in Unix milliseconds, the same in every replay. */
  now: number;
}

export interface Write<Batch = unknown> extends Sequenced {
  records: Batch;
  /** What `resolve` decided. */
  resolved: Json | undefined;
}

/** The writes since the last freeze. Given the same image and writes, it always comes out the same. */
export interface Delta<Batch = unknown, Image = unknown> {
  /**
   * Applies a whole write, or throws a `MillraceError` before it has changed anything.
   * What it returns is added to the receipt.
   */
  // biome-ignore lint/suspicious/noConfusingVoidType: most models return nothing
  apply(write: Write<Batch>): JsonObject | void;
  /** As `apply`, for an operation of the model's own that is ordered with the writes. */
  // biome-ignore lint/suspicious/noConfusingVoidType: most models return nothing
  command?(command: Json, at: Sequenced): JsonObject | void;
  /** The memory that it holds. Flushes and backpressure go by this. */
  readonly sizeBytes: number;
  /** The memory of its image, which no flush frees. */
  readonly imageBytes?: number;
  /** What the next delta starts from, in O(1). Called once, at the freeze. */
  forkImage(): Image;
}

/** Everything through `epoch`: the snapshot holds the writes through its own, and the deltas the rest. */
export interface View<D = unknown, Settings = unknown> {
  readonly snapshot: Snapshot<Settings>;
  /**
   * Oldest first; none in a read of R2 alone. The last is still open and takes later writes at every
   * `await`: copy what you need before the first, or pass over what is above `epoch`.
   */
  readonly deltas: readonly D[];
  readonly epoch: number;
  readonly now: number;
  /** The newest settings, which the snapshot may not have yet. */
  readonly settings: Settings;
  readonly source: "live" | "flushed" | "checkpoint";
  /** A read that holds more than some kilobytes, its answer included, takes them from here first. */
  readonly memory: Allowance;
  /** Lets writes and other requests in. Long work awaits it after every few milliseconds' worth. */
  pause(): Promise<void>;
}

/** One named read. It runs in the Coordinator or at the edge, so query and result must be cloneable. */
export interface Read<
  D = unknown,
  Settings = unknown,
  Query extends Fields = Fields,
  Result = unknown,
  Shown = Result,
> {
  query: Query;
  /** Members of a request's body that the read gets as JSON text, so that no number in them is rounded. */
  verbatim?: readonly string[];
  run(view: View<D, Settings>, query: FieldsOutput<Query>): Promise<Result>;
  /** The result as clients get it. Default: `JSON.stringify`. */
  json?(result: Result): JsonText<Shown>;
  /** For a long poll: how long this result may be held back in the hope of a write that changes it. */
  waitMs?(query: FieldsOutput<Query>, result: Result): number;
  /** The manifest that the query's cursor came from, so that all pages of a flushed read share it. */
  pin?(query: FieldsOutput<Query>): number | undefined;
}

export interface FlushContext<Settings = unknown> extends Uploader {
  /** It holds every earlier delta. */
  snapshot: Snapshot<Settings>;
  /** The settings that this flush commits. They differ from the delta's if a change of them froze it. */
  settings: Settings;
  /** The delta's last epoch. */
  epoch: number;
  now: number;
  /** As a view's. */
  pause(): Promise<void>;
}

export interface MaintenanceContext<D = unknown, Settings = unknown> {
  view(): View<D, Settings>;
  /** Orders a command with the users' writes. Resolves to its epoch once it is durable. */
  submit(command: Json): Promise<number>;
  /** Flushes through `epoch`. */
  flush(epoch: number): Promise<void>;
}

/** Upkeep that must be ordered with the users' writes. It runs in the Coordinator's alarm. */
export interface Maintenance<D = unknown, Settings = unknown> {
  /** Asked after each flush and each step. It must be cheap, and turn false as steps are run. */
  isDue(view: View<D, Settings>): boolean;
  /** One bounded step. A crash can cut it anywhere, and it is then run again. */
  step(context: MaintenanceContext<D, Settings>): Promise<void>;
}

/** Runs with no `await` before the write is applied. `deltas` hold all that came after the snapshot. */
export type Decide<D> = { decide(deltas: readonly D[], now: number): Json | undefined }["decide"];

export interface Model<
  Name extends string = string,
  Schema extends StandardSchemaV1 = StandardSchemaV1,
  Batch = unknown,
  Image = unknown,
  D extends Delta<Batch, Image> = Delta<Batch, Image>,
  Settings = unknown,
  Reads extends Record<string, Read<D, Settings>> = Record<string, Read<D, Settings>>,
  Changes = unknown,
> {
  /** The first part of the store's routes and of its R2 prefix. */
  name: Name;
  /** Checked at the edge. */
  record: Schema;
  codec: Codec<StandardSchemaV1.InferOutput<Schema>, Batch>;
  /** For a model that takes CSV and TSV. */
  rows?: Rows;
  /** `defineModel` adds it. */
  sheetReader?: SheetReader;

  /** The model's own settings, beside the engine's. Each must have a default or be optional. */
  settings?: { [Key in keyof Settings]: StandardSchemaV1<unknown, Settings[Key]> };
  /** Other defaults for the engine's settings. */
  defaults?: Partial<EngineSettings>;
  /** Throws a `MillraceError` if the store, as `view` shows it, cannot take `next`. */
  checkSettings?(next: Settings, view: View<D, Settings>): void;

  loadImage(snapshot: Snapshot<Settings>): Promise<Image>;
  openDelta(image: Image, settings: Settings): D;
  /**
   * For a write that depends on stored data: fetch it, then decide. The decision may refuse the write by
   * throwing; what it returns is logged, and reaches `apply` as `resolved`. Other writes go on meanwhile.
   * With nothing to fetch, return the decision itself: the write can then share its call with others.
   */
  resolve?(
    records: Batch,
    snapshot: Snapshot<Settings>,
    settings: Settings,
    deltas: readonly D[],
  ): Promise<Decide<D>> | Decide<D> | undefined;
  /** Uploads a frozen delta, which may be empty. It can run more than once, so it must not change the delta. */
  flush(delta: D, context: FlushContext<Settings>): Promise<Edit>;
  /** What subscribers get as a flush's `delta`, from the files that it added and the snapshot that it made. */
  changes?(files: readonly FileRef[], snapshot: Snapshot<Settings>): Promise<JsonText<Changes>>;
  /** The same text in pieces, holding a few megabytes at a time. With it, a large one is sent as a stream. */
  streamChanges?(files: readonly FileRef[], snapshot: Snapshot<Settings>): AsyncIterable<string>;

  compaction?: Compaction<Settings>;
  maintenance?: Maintenance<D, Settings>;
  reads: Reads;
  /** What its routes count for `GET metrics`: each name, ending in `_total`, with its help text. */
  counters?: Record<string, string>;
  /** HTTP routes below the store's path. Every read also has `POST reads/{name}`. */
  routes?: Route[];
}

/**
 * Gives a read its types.
 *
 * @example
 * const count = defineRead({ query: {}, run: async (view: View<Counter>) => total(view) });
 */
export function defineRead<D, Settings, Query extends Fields, Result, Shown = Result>(
  read: Read<D, Settings, Query, Result, Shown>,
): Read<D, Settings, Query, Result, Shown> {
  return read;
}
