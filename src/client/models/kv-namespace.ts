import { hasCode, invalidRequest, MillraceError } from "../../base/errors.ts";
import type { KvEntry, KvPage, kv } from "../../models/kv/index.ts";
import type { Store } from "../store.ts";
import type { KvNamespace, ListKey, ListOptions, PutOptions, PutValue } from "./kv-namespace-types.ts";
import { bytesOf, fromBase64, unlessAbsent } from "./kv-values.ts";

const BULK_KEYS = 100;
const LIST_KEYS = 1000;
/** More than a record can hold. */
const STREAM_BYTES = 2 ** 20;
const TYPES = ["text", "json", "arrayBuffer", "stream"];

type Typed = string | { type?: string } | undefined;

function typeOf(options: Typed, valid: string[]): string {
  const type = (typeof options === "string" ? options : options?.type) ?? "text";
  if (valid.includes(type)) return type;
  throw invalidRequest(`the type "${type}" is not one of: ${valid.join(", ")}`);
}

function valueAs(type: string, entry: KvEntry): unknown {
  if ("value" in entry && typeof entry.value !== "string" && type === "json") return entry.value;
  const stored =
    "bytes" in entry
      ? fromBase64(entry.bytes)
      : typeof entry.value === "string"
        ? entry.value
        : JSON.stringify(entry.value);
  if (type === "text" || type === "json") {
    const text =
      typeof stored === "string"
        ? stored
        : new TextDecoder("utf-8", { fatal: false, ignoreBOM: true }).decode(stored);
    return type === "json" ? JSON.parse(text) : text;
  }
  const bytes = typeof stored === "string" ? new Uint8Array(new TextEncoder().encode(stored)) : stored;
  return type === "stream" ? new Response(bytes).body : bytes.buffer;
}

async function storable(value: PutValue): Promise<string | Uint8Array> {
  if (value instanceof ArrayBuffer || ArrayBuffer.isView(value)) return bytesOf(value);
  if (value instanceof ReadableStream) {
    const chunks: Uint8Array<ArrayBuffer>[] = [];
    let length = 0;
    for await (const chunk of value as unknown as AsyncIterable<unknown>) {
      if (!(chunk instanceof ArrayBuffer || ArrayBuffer.isView(chunk)))
        throw invalidRequest("a stream must give bytes");
      chunks.push(new Uint8Array(bytesOf(chunk)));
      length += chunk.byteLength;
      if (length > STREAM_BYTES) throw new MillraceError("too_large", "a value of bytes has under 768 KiB");
    }
    return new Uint8Array(await new Blob(chunks).arrayBuffer());
  }
  if (typeof value !== "object" || value === null) return String(value);
  throw invalidRequest("a value is a string, an ArrayBuffer, a view of one, or a ReadableStream");
}

function expiryOf({ expiration, expirationTtl }: PutOptions): { ttlSeconds?: number; expiresAt?: number } {
  if (expirationTtl !== undefined) return { ttlSeconds: Math.trunc(expirationTtl) };
  if (expiration === undefined) return {};
  const expiresAt = Math.trunc(expiration) * 1000;
  if (expiresAt > Date.now()) return { expiresAt };
  throw invalidRequest(`the expiration ${expiration} is not a time in the future, in Unix seconds`);
}

function listKeyOf({ key, expiresAt, metadata }: KvEntry): ListKey<unknown> {
  return {
    name: key,
    ...(expiresAt !== undefined && { expiration: Math.floor(Number(expiresAt) / 1000) }),
    ...(metadata !== undefined && { metadata }),
  };
}

/**
 * A kv store in the shape of a Workers KV binding, for code that was written for one. Unlike in Workers KV,
 * every read sees every write that has been answered.
 *
 * @example
 * const sessions: KVNamespace = kvNamespace(client.kv("sessions"));
 */
export function kvNamespace<Key extends string = string>(store: Store<typeof kv>): KvNamespace<Key> {
  /** In halves if need be: the binding's bulk get is not of one moment either. */
  async function entriesOf(keys: string[]): Promise<KvEntry[]> {
    try {
      return (await store.read("getMany", { keys }).catch(unlessAbsent))?.entries ?? [];
    } catch (error) {
      if (!hasCode(error, "too_large") || keys.length === 1) throw error;
      const half = keys.length >> 1;
      return [...(await entriesOf(keys.slice(0, half))), ...(await entriesOf(keys.slice(half)))];
    }
  }

  async function bulk(
    given: unknown[],
    options: Typed,
    withMetadata: boolean,
  ): Promise<Map<string, unknown>> {
    const type = typeOf(options, TYPES.slice(0, 2));
    if (given.length < 1 || given.length > BULK_KEYS)
      throw invalidRequest(`a bulk get takes 1 to ${BULK_KEYS} keys`);
    const found = new Map<string, unknown>(given.map((key) => [String(key), null]));
    for (const entry of await entriesOf([...found.keys()])) {
      const value = valueAs(type, entry);
      found.set(entry.key, withMetadata ? { value, metadata: entry.metadata ?? null } : value);
    }
    return found;
  }

  async function one(
    key: unknown,
    options: Typed,
  ): Promise<{ value: unknown; metadata: unknown; cacheStatus: null }> {
    const entry = await store.read("get", { key: String(key) }).catch(unlessAbsent);
    return {
      value: entry && valueAs(typeOf(options, TYPES), entry),
      metadata: entry?.metadata ?? null,
      cacheStatus: null,
    };
  }

  const namespace = {
    get: async (key: unknown, options: Typed) =>
      Array.isArray(key) ? bulk(key, options, false) : (await one(key, options)).value,

    getWithMetadata: (key: unknown, options: Typed) =>
      Array.isArray(key) ? bulk(key, options, true) : one(key, options),

    async put(key: string, value: PutValue, options?: PutOptions) {
      const { metadata } = options ?? {};
      const record = { key: String(key), metadata: metadata ?? undefined, ...expiryOf(options ?? {}) };
      await store.write({ ...record, value: await storable(value) });
    },

    async delete(key: string) {
      await store.write({ key: String(key), delete: true });
    },

    async list(options?: ListOptions) {
      const asked = Math.trunc(options?.limit ?? 0);
      if (asked > LIST_KEYS) throw invalidRequest(`a list has at most ${LIST_KEYS} keys`);
      const query = {
        prefix: options?.prefix ?? "",
        limit: asked > 0 ? asked : LIST_KEYS,
        values: false,
      };
      const page: KvPage | null = await store
        .read("scan", { ...query, cursor: options?.cursor || undefined })
        .catch(options?.cursor ? undefined : unlessAbsent);
      const keys = page?.entries.map(listKeyOf) ?? [];
      const rest = page?.cursor ? { list_complete: false, cursor: page.cursor } : { list_complete: true };
      return { keys, ...rest, cacheStatus: null };
    },
  };
  return namespace as KvNamespace<Key>;
}
