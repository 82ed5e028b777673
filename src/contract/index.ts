// All that a model may use of the engine.
export type { Json, JsonObject } from "../base/api.ts";
export {
  bufferOf,
  concat,
  fromBase64,
  fromUtf8,
  hash32,
  NO_BYTES,
  seal,
  uint32,
  unseal,
  utf8,
  utf8Length,
  viewOf,
} from "../base/bytes.ts";
export * as decimals from "../base/decimal.ts";
export {
  assert,
  atLine,
  backpressure,
  corrupt,
  hasCode,
  invalidRecord,
  MillraceError,
  messageOf,
  type Problem,
  recordTooDeep,
  recordTooLarge,
  tooManyRecords,
  toProblem,
} from "../base/errors.ts";
export { type FieldsOutput, parseFields } from "../base/fields.ts";
export { endOfValue, type JsonText, memberText, skipSpace, TOO_DEEP } from "../base/json-text.ts";
export { KiB, LIMITS, MiB, parsingBytes } from "../base/limits.ts";
export type { Allowance } from "../base/memory.ts";
export { earliest } from "../base/runtime.ts";
export * as schemas from "../base/schema.ts";
export { flag, wholeNumber } from "../base/schema.ts";
export { firstIndex } from "../base/search.ts";
export { Serial } from "../base/serial.ts";
export { keepShape } from "../base/shapes.ts";
export { type JsonBytes, UNSURE } from "../input/json-bytes.ts";
export { validValueAt } from "../input/valid-json.ts";
export { flushMemtable, type MergePolicy, rewriteFile, sizeTiered } from "../lsm/compaction.ts";
export {
  DELETE,
  ENTRY_OVERHEAD_BYTES,
  type Entry,
  fromKey,
  type Key,
  type KeyRange,
  keyAfter,
  lastWriteWins,
  type Merge,
  NOTHING,
  OPERAND,
  PUT,
  prefixRange,
  toKey,
} from "../lsm/entry.ts";
export { type Lookup, lookUp, lookUpCached } from "../lsm/lookup.ts";
export { Memtable } from "../lsm/memtable.ts";
export { foldVersions, mergeSources, type Source } from "../lsm/merge.ts";
export { copyBytes, Page, Row, rowOf } from "../lsm/row.ts";
export { type Run, type RunFile, RunWriter, runsOf, type Summarize } from "../lsm/runs.ts";
export { scanRun, scanSegment } from "../lsm/segment-reader.ts";
export { type SegmentMeta, SegmentWriter } from "../lsm/segment-writer.ts";
export { SortedView } from "../lsm/sorted-view.ts";
export type { Edit, Uploader } from "../manifest/attempt.ts";
export type { Compaction, CompactionContext, PublishContext, Published } from "../manifest/compaction.ts";
export { decodeDocument, encodeDocument, type FileRef } from "../manifest/format.ts";
export type { Snapshot } from "../manifest/snapshot.ts";
export {
  type ByteRange,
  deleteKeys,
  type ListedObject,
  listPages,
  type ObjectStore,
  type StoredObject,
} from "../storage/object-store.ts";
export { defineJsonModel, defineModel } from "./define-model.ts";
export {
  type Codec,
  type Decide,
  type Delta,
  defineRead,
  type Encoder,
  type FlushContext,
  type Maintenance,
  type MaintenanceContext,
  type Rows,
  type Sequenced,
  type View,
  type Write,
} from "./model.ts";
export {
  defineRoute,
  type EncodedWrite,
  jsonResponse,
  type Route,
  type RouteContext,
  showResult,
} from "./route.ts";
