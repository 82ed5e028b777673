// A record that is more than a key and a value. It is logged as it was written.
import {
  DELETE,
  type Entry,
  endOfValue,
  fromBase64,
  NO_BYTES,
  OPERAND,
  PUT,
  skipSpace,
  toKey,
  utf8,
} from "../../contract/index.ts";
import { type Checked, DEFAULT_CONTENT_TYPE } from "./record.ts";
import { BYTES, encodeValue, INCREMENT, JSON_TEXT, type Value } from "./value.ts";

const AS_WRITTEN = ["value", "increment", "metadata"] as const;
type AsWritten = (typeof AS_WRITTEN)[number];

/** The members that are kept as they were written are JSON texts here: parsed, one can be 20 times as large. */
export type Special = Omit<Checked, AsWritten> & { [Name in AsWritten]?: string };

/** `written` has been checked. */
export function parseSpecial(written: string): Special {
  const record: Record<string, unknown> = {};
  for (let at = skipSpace(written, written.indexOf("{") + 1); written[at] === '"'; ) {
    const nameEnd = endOfValue(written, at);
    const start = skipSpace(written, skipSpace(written, nameEnd) + 1);
    const end = endOfValue(written, start, written.length);
    const name = JSON.parse(written.slice(at, nameEnd));
    const text = written.slice(start, end);
    record[name] = AS_WRITTEN.includes(name) ? text : JSON.parse(text);
    at = skipSpace(written, skipSpace(written, end) + 1);
  }
  return record;
}

export function isConditional({ ifEpoch, ifVersion, ifExists }: Special): boolean {
  return ifEpoch !== undefined || ifVersion !== undefined || ifExists === true;
}

/** The record again, without its condition, which is about this store alone, and without its wish for a sum. */
export function showSpecial(record: Special): string {
  const { ifEpoch, ifVersion, ifExists, sum, value, increment, metadata, ...rest } = record;
  const texts = AS_WRITTEN.map((name) => (record[name] === undefined ? "" : `,"${name}":${record[name]}`));
  return `${JSON.stringify(rest).slice(0, -1)}${texts.join("")}}`;
}

export function valueOfRecord(record: Special, now: number): Value {
  const { value, bytes, contentType = DEFAULT_CONTENT_TYPE, increment, ttlSeconds, metadata } = record;
  const expiresAt = ttlSeconds === undefined ? record.expiresAt : now + ttlSeconds * 1000;
  if (bytes !== undefined) return { type: BYTES, body: fromBase64(bytes), contentType, expiresAt, metadata };
  if (increment !== undefined) return { type: INCREMENT, body: utf8(increment), expiresAt, at: now };
  return { type: JSON_TEXT, body: utf8(value as string), expiresAt, metadata };
}

/** Undefined for a range delete or a check, which write no version. */
export function entryOfRecord(record: Special, epoch: number, now: number): Entry | undefined {
  if (record.key === undefined || record.check) return undefined;
  const key = toKey(record.key);
  if (record.delete) return { key, kind: DELETE, epoch, value: NO_BYTES };
  const kind = record.increment === undefined ? PUT : OPERAND;
  return { key, kind, epoch, value: encodeValue(valueOfRecord(record, now)) };
}
