// Between a program's values and a kv store's records.
import type { Json } from "../../base/api.ts";
import { hasCode, invalidRequest, messageOf } from "../../base/errors.ts";
import type { KvEntry, KvRecord } from "../../models/kv/index.ts";

/** What is stored as bytes, and comes back as a `Uint8Array`. */
export type Bytes = ArrayBufferLike | Uint8Array | Uint8ClampedArray | DataView;

type Parsed<T> = T extends Json
  ? T
  : T extends { toJSON(): infer Shown }
    ? Shown
    : T extends ArrayBufferView
      ? number[]
      : T extends object
        ? { [Key in keyof T]: Parsed<T[Key]> }
        : T;

/** What a value is when it comes back: a `Date` in it, for one, is then text. */
export type KvValue<Value> = Value extends Bytes | Blob ? Uint8Array : Parsed<Value>;

/** A store with no type of its own takes anything that can be stored, an interface too. */
export type KvInput<Value> = unknown extends Value
  ? unknown
  : Json extends Value
    ? NonNullable<unknown> | null
    : Value | KvValue<Value>;

export interface KvItem<Value = Json> {
  key: string;
  value: KvValue<Value>;
  /** Changes with each write of the key. Give it as `ifVersion` to write only if nobody else has. */
  version: string;
  /** Unix milliseconds. */
  expiresAt?: number;
  metadata?: Json;
}

export interface KvExpiry {
  /** The key expires this long after the write. */
  ttlSeconds?: number;
  /** The key expires then. A number is in Unix milliseconds. */
  expiresAt?: Date | number;
}

export interface KvPutOptions extends KvExpiry {
  /** JSON of up to 1,024 bytes, kept beside the value. */
  metadata?: unknown;
  /** Of bytes: the type that they are served with over HTTP. */
  contentType?: string;
}

export interface KvCondition {
  /** Fail with `condition_failed` unless the key has this version. Null: unless it does not exist. */
  ifVersion?: string | null;
}

const BYTE_TYPES = /^\[object ((Shared)?ArrayBuffer|Uint8(Clamped)?Array|DataView)\]$/;

export function bytesOf(value: ArrayBufferLike | ArrayBufferView): Uint8Array {
  return ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value);
}

function toBase64(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += 8192)
    text += String.fromCharCode(...bytes.subarray(at, at + 8192));
  return btoa(text);
}

export function fromBase64(base64: string): Uint8Array<ArrayBuffer> {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

// By the tag, since `instanceof` fails for what another realm made.
const isBytes = (value: unknown): value is Bytes =>
  typeof value === "object" && BYTE_TYPES.test(Object.prototype.toString.call(value));

/** `record`, with bytes that it was given as its `value` or its `bytes` turned into base64. */
export function withBase64(record: unknown): unknown {
  const { value, bytes } = Object(record);
  if (isBytes(bytes)) return { ...Object(record), bytes: toBase64(bytesOf(bytes)) };
  if (!isBytes(value) || bytes !== undefined) return record;
  return { ...Object(record), value: undefined, bytes: toBase64(bytesOf(value)) };
}

export function expiryOf({ ttlSeconds, expiresAt }: KvExpiry): { ttlSeconds?: number; expiresAt?: number } {
  return { ttlSeconds, expiresAt: expiresAt instanceof Date ? expiresAt.getTime() : expiresAt };
}

export function conditionOf({ ifVersion }: KvCondition): { ifEpoch?: 0; ifVersion?: string } {
  return ifVersion === null ? { ifEpoch: 0 } : { ifVersion };
}

export function putRecord(key: string, value: unknown, options: KvPutOptions): KvRecord {
  const { metadata, contentType } = options;
  return { key, value, metadata, contentType, ...expiryOf(options) };
}

/** `entry` was read with its version. */
export function itemOf<Value>(entry: KvEntry): KvItem<Value> {
  const { key, version = "", expiresAt, metadata } = entry;
  const value = ("bytes" in entry ? fromBase64(entry.bytes) : entry.value) as KvValue<Value>;
  const item: KvItem<Value> = { key, value, version };
  // The client's `parse` may give whole numbers as another type.
  if (expiresAt !== undefined) item.expiresAt = Number(expiresAt);
  if (metadata !== undefined) item.metadata = metadata;
  return item;
}

/** A misspelt option would otherwise store a key that never expires, or skip a condition. */
export function checkOptions(options: object, valid: readonly string[]): void {
  const unknown = Object.keys(options).find((name) => !valid.includes(name));
  if (unknown === undefined) return;
  const detail = `unknown option "${unknown}"; the valid ones are: ${valid.join(", ")}`;
  throw invalidRequest(detail, { field: unknown });
}

/** For `catch`: a store that has had no write has no keys. */
export function unlessAbsent(error: unknown): null {
  if (hasCode(error, "not_found") && /^the store .* does not exist/.test(messageOf(error))) return null;
  throw error;
}
