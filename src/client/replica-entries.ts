// What flush deltas and live events do to the entries of a replica.
import type { Json, WriteEvent } from "../base/api.ts";
import { add, parseDecimal, showDecimal } from "../base/decimal.ts";
import type { KvChanges, KvEntry, KvRecord } from "../models/kv/index.ts";

export type Entries = Map<string, KvEntry>;

/** The store orders keys by their UTF-8 bytes, which is the order of code points and not of `<`. */
function isBefore(a: string, b: string): boolean {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a.codePointAt(at) ?? -1) < (b.codePointAt(at) ?? -1);
}

function deleteRange(
  entries: Entries,
  range: { prefix?: string; start?: string; end?: string | null },
): void {
  const { prefix = "", start = "", end = null } = range;
  for (const key of entries.keys())
    if (key.startsWith(prefix) && !isBefore(key, start) && (end === null || isBefore(key, end)))
      entries.delete(key);
}

export function applyDelta(entries: Entries, prefix: string, delta: KvChanges): void {
  for (const range of delta.ranges) deleteRange(entries, range);
  for (const entry of delta.entries) {
    if ("delete" in entry) entries.delete(entry.key);
    else if (entry.key.startsWith(prefix)) entries.set(entry.key, entry);
  }
}

/** In decimal, as the store adds. Anything but a number that has not expired counts as 0. */
function sumOf(entry: KvEntry | undefined, increment: number, at: number): number {
  const isLive = entry && "value" in entry && (entry.expiresAt ?? Infinity) > at;
  const before = isLive && typeof entry.value === "number" ? parseDecimal(String(entry.value)) : undefined;
  const added = parseDecimal(String(increment));
  return before && added ? Number(showDecimal(add(before, added))) : increment;
}

export function applyWrites(
  entries: Entries,
  prefix: string,
  { records, writes }: WriteEvent<KvRecord>,
): void {
  let next = 0;
  for (const { epoch, at, records: count } of writes) {
    for (const record of records.slice(next, next + count)) {
      if ("deleteRange" in record) deleteRange(entries, record.deleteRange);
      else if ("delete" in record) entries.delete(record.key);
      else if (!("check" in record) && record.key.startsWith(prefix)) {
        const { key, ttlSeconds } = record;
        const expiresAt = ttlSeconds === undefined ? record.expiresAt : at + ttlSeconds * 1000;
        const content =
          "bytes" in record
            ? { bytes: record.bytes, contentType: record.contentType ?? "application/octet-stream" }
            : {
                value:
                  "increment" in record
                    ? sumOf(entries.get(key), record.increment, at)
                    : (record.value as Json),
              };
        const metadata = "metadata" in record && { metadata: record.metadata as Json };
        entries.set(key, { key, ...content, epoch, ...(expiresAt && { expiresAt }), ...metadata });
      }
    }
    next += count;
  }
}
