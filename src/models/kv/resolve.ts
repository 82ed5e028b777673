// Writes that depend on what the store holds: conditions, and increments that ask for their sum.
import {
  DELETE,
  type Decide,
  type Entry,
  fromUtf8,
  type Key,
  KiB,
  lookUp,
  lookUpCached,
  MillraceError,
  NO_BYTES,
  OPERAND,
  runsOf,
  type Snapshot,
  toKey,
} from "../../contract/index.ts";
import type { Batch } from "./codec.ts";
import { type KvDelta, presentOf, type Resolved } from "./delta.ts";
import { merger } from "./merge.ts";
import { floorsOf, type Span, spanOf } from "./ranges.ts";
import { rangeOf } from "./record.ts";
import { entryOfRecord, isConditional, type Special } from "./special.ts";
import { BYTES, decodeValue, encodeValue, endOf } from "./value.ts";
import { versionOf } from "./version.ts";

/** No number that can be added is stored in more, with its metadata. */
const NUMBER_BYTES = 4 * KiB;
/** The records of the write itself come after every range delete that the store has. */
const THIS_WRITE = Infinity;

/** A copy of all that matters here of a version: its epoch, its expiry and its number. */
function slim(entry: Entry): Entry {
  if (entry.value.length <= NUMBER_BYTES) return { ...entry, value: entry.value.slice() };
  const { expiresAt } = decodeValue(entry);
  return { ...entry, value: encodeValue({ type: BYTES, body: NO_BYTES, expiresAt }) };
}

/** One key's versions, newest first, for as long as the write needs older ones. */
class Versions {
  readonly entries: Entry[] = [];
  /** A condition needs only the newest: an increment makes a value whatever lies beneath. */
  isSummed = false;

  get isEnough(): boolean {
    const oldest = this.entries.at(-1);
    return oldest !== undefined && (oldest.kind !== OPERAND || !this.isSummed);
  }
}

function inDeltas(deltas: readonly KvDelta[], key: Key, isSummed: boolean): Versions {
  const versions = new Versions();
  versions.isSummed = isSummed;
  for (const { memtable } of deltas.toReversed()) {
    if (versions.isEnough) break;
    for (const entry of isSummed ? memtable.versions(key, THIS_WRITE) : [memtable.newest(key)])
      if (entry) versions.entries.push(entry);
  }
  return versions;
}

/** `epoch` is 0 if the key does not exist. */
function checkCondition(index: number, record: Special, epoch: number, storeId: number): void {
  const { key, ifEpoch, ifVersion, ifExists } = record;
  const version = versionOf(epoch, storeId);
  if (ifExists ? epoch !== 0 : epoch === ifEpoch || version === ifVersion) return;
  const field = ifExists ? "ifExists" : ifVersion ? "ifVersion" : "ifEpoch";
  let found = `exists, with epoch ${epoch}`;
  if (epoch === 0) found = "does not exist";
  else if (ifVersion) found = `has version ${version}, not ${ifVersion}`;
  else if (ifEpoch) found = `has epoch ${epoch}, not ${ifEpoch}`;
  const detail = `record ${index}, field "${field}": the key ${JSON.stringify(key)} ${found}`;
  throw new MillraceError("condition_failed", detail, { index, field });
}

/** Plays the write's records over `before`, which holds the versions of the keys that are summed. */
function sumsOf(batch: Batch, before: Map<Key, Entry[]>, spans: Span[], now: number): Resolved {
  const merge = merger(spans);
  const sums: string[] = [];
  batch.each((row, index) => {
    const record = batch.special.get(index);
    if (record?.deleteRange) {
      const { start, end } = spanOf({ range: rangeOf(record.deleteRange), epoch: 0, at: 0 });
      for (const key of before.keys()) if (start <= key && key < end) before.set(key, []);
    }
    const key = row.key();
    const older = before.get(key);
    const entry =
      older && (record ? entryOfRecord(record, THIS_WRITE, now) : { ...row.entry(), epoch: THIS_WRITE });
    if (!entry) return;
    const merged = entry.kind === DELETE ? entry : merge([entry, ...older], true);
    before.set(key, [merged]);
    if (record?.sum) sums.push(fromUtf8(decodeValue(merged).body));
  });
  return { sums };
}

/** Every condition is about the store as it was before the write. */
export function resolve(
  batch: Batch,
  snapshot: Snapshot,
  _settings: unknown,
  buffered: readonly KvDelta[] = [],
): Promise<Decide<KvDelta>> | undefined {
  if (batch.special.size === 0) return undefined;
  const dependent = [...batch.special].filter(([, record]) => isConditional(record) || record.sum);
  if (dependent.length === 0) return undefined;
  const stored = new Map<Key, Versions>();
  for (const [, record] of dependent) {
    const key = toKey(record.key as string);
    const versions = stored.get(key) ?? new Versions();
    versions.isSummed ||= record.sum === true;
    stored.set(key, versions);
  }

  const decide: Decide<KvDelta> = (deltas, machineNow) => {
    const { now, spans } = presentOf(snapshot, deltas, machineNow);
    const floorOf = floorsOf(spans);
    const before = new Map<Key, Entry[]>();
    const summed = new Map<Key, Entry[]>();
    for (const [key, { entries, isSummed }] of stored) {
      const newer = inDeltas(deltas, key, isSummed);
      const versions = newer.isEnough ? newer.entries : newer.entries.concat(entries);
      before.set(key, versions);
      if (isSummed) summed.set(key, versions);
    }
    for (const [index, record] of dependent.filter(([, one]) => isConditional(one))) {
      const key = toKey(record.key as string);
      const [newest] = before.get(key) as Entry[];
      const exists = newest && newest.epoch >= floorOf(key) && endOf(newest) > now;
      checkCondition(index, record, exists ? newest.epoch : 0, snapshot.storeId);
    }
    return summed.size > 0 ? sumsOf(batch, summed, spans, now) : undefined;
  };

  const runs = runsOf(snapshot.files);
  const wanted = new Map<Key, Versions>();
  for (const [key, versions] of stored) {
    if (inDeltas(buffered, key, versions.isSummed).isEnough) continue;
    const needsMore = (entry: Entry): boolean => versions.entries.push(slim(entry)) > 0 && !versions.isEnough;
    if (lookUpCached(snapshot, runs, key, needsMore).length === 0) continue;
    versions.entries.length = 0;
    wanted.set(key, versions);
  }
  const found = (entry: Entry): void => {
    const versions = wanted.get(entry.key) as Versions;
    versions.entries.push(slim(entry));
    if (versions.isEnough) wanted.delete(entry.key);
  };
  return lookUp(snapshot, runs, wanted, { found }).then(() => decide);
}
