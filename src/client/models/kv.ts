import type { Json, ReadOptions, Receipt, Status, WriteOptions } from "../../base/api.ts";
import { invalidRequest } from "../../base/errors.ts";
import type { EngineSettings } from "../../contract/settings.ts";
import type { KvEntry, KvPage, kv } from "../../models/kv/index.ts";
import type { CallOptions } from "../connection.ts";
import { Store } from "../store.ts";
import {
  type Backend,
  type KvTransaction,
  type KvTransactionOptions,
  PUT_OPTIONS,
  transact,
} from "./kv-transaction.ts";
import {
  checkOptions,
  conditionOf,
  expiryOf,
  itemOf,
  type KvCondition,
  type KvExpiry,
  type KvInput,
  type KvItem,
  type KvPutOptions,
  type KvValue,
  putRecord,
  unlessAbsent,
  withBase64,
} from "./kv-values.ts";

const PAGE_ENTRIES = 1000;
const WRITE_OPTIONS = ["ifVersion", "wait", "timeoutMs", "idempotencyKey", "signal"];

type Reading = ReadOptions & CallOptions;
type Writing = KvCondition & WriteOptions & CallOptions;

export interface KvListOptions extends ReadOptions, CallOptions {
  prefix?: string;
  /** The least key. */
  start?: string;
  /** Keys lie below this one. */
  end?: string;
  reverse?: boolean;
  /** The most keys in all. */
  limit?: number;
}

/** A checkpoint, or an epoch to wait for, is of a store that the caller has seen. */
const orAbsent = <T>(reading: Promise<T>, { checkpoint, minEpoch }: Reading): Promise<T | null> =>
  checkpoint !== undefined || minEpoch ? reading : reading.catch(unlessAbsent);

/**
 * A kv store whose values are of the type `Value`.
 *
 * @example
 * const users = client.kv<{ plan: string }>("users");
 * await users.put("ada", { plan: "pro" });
 * console.log((await users.get("ada"))?.plan);
 */
export class KvStore<Value = Json> extends Store<typeof kv> {
  /** The key's value, or null. */
  async get(key: string, options?: Reading): Promise<KvValue<Value> | null> {
    return (await this.getItem(key, options))?.value ?? null;
  }

  /** The key's value with its version, expiry and metadata, or null. */
  async getItem(key: string, options: Reading = {}): Promise<KvItem<Value> | null> {
    const entry = await orAbsent(this.read("get", { key, versions: true }, options), options);
    return entry && itemOf<Value>(entry);
  }

  /** The values of up to 1,000 keys, all of one moment, in the order asked. A key that is missing has null. */
  async getMany(keys: readonly string[], options: Reading = {}): Promise<(KvValue<Value> | null)[]> {
    const entries = await this.#entries(keys, true, options);
    const found = new Map(entries.map((entry) => [entry.key, entry]));
    return keys.map((key) => {
      const entry = found.get(key);
      return entry ? itemOf<Value>(entry).value : null;
    });
  }

  /** Stores JSON, or bytes as bytes. The key's expiry and metadata are replaced too. */
  async put(
    key: string,
    value: KvInput<Value>,
    options: KvPutOptions & Writing = {},
  ): Promise<Receipt & { version: string }> {
    checkOptions(options, [...PUT_OPTIONS, ...WRITE_OPTIONS]);
    const record =
      value instanceof Blob
        ? putRecord(key, await value.arrayBuffer(), { contentType: value.type || undefined, ...options })
        : putRecord(key, value, options);
    const receipt = await this.write({ ...record, ...conditionOf(options) }, options);
    return { ...receipt, version: String(receipt.version ?? receipt.epoch) };
  }

  /** Removes the key, if it exists. */
  async remove(key: string, options: Writing = {}): Promise<Receipt> {
    checkOptions(options, WRITE_OPTIONS);
    return this.write({ key, delete: true, ...conditionOf(options) }, options);
  }

  /** Removes the key and gives its value. Of many callers, one gets the value and the others null. */
  take(key: string, options?: KvTransactionOptions): Promise<KvValue<Value> | null> {
    return this.transaction(async (transaction) => {
      const value = await transaction.get(key);
      transaction.remove(key);
      return value;
    }, options);
  }

  /** Adds to the key's number, which starts at 0, and gives the new sum. It sets the key's expiry, as a put does. */
  async increment(key: string, by = 1, options: KvExpiry & Writing = {}): Promise<number> {
    checkOptions(options, ["ttlSeconds", "expiresAt", ...WRITE_OPTIONS]);
    const record = { key, increment: by, sum: true as const, ...expiryOf(options), ...conditionOf(options) };
    const { sums } = await this.write(record, options);
    return this.connection.parse((sums as string[])[0] as string) as number;
  }

  /** The keys in order, with their values. It fetches a page at a time, and each page is of one moment. */
  async *list(options: KvListOptions = {}): AsyncGenerator<KvItem<Value>, void> {
    const { prefix, start, end, reverse, limit = Infinity, ...reading } = options;
    let cursor: string | null | undefined;
    for (let left = limit; left !== 0 && cursor !== null; ) {
      const query = {
        prefix,
        start,
        end,
        reverse,
        cursor,
        versions: true,
        limit: Math.min(left, PAGE_ENTRIES),
      };
      const paging = this.read("scan", query, reading);
      const page: KvPage | null = await (cursor ? paging : orAbsent(paging, reading));
      if (page === null) return;
      for (const entry of page.entries) yield itemOf<Value>(entry);
      left -= page.entries.length;
      cursor = page.cursor;
    }
  }

  /**
   * Runs `body`, and stores its changes as one write if no key that it read has changed meanwhile. Otherwise it
   * runs `body` again, so `body` should have no other effects. If `body` throws, nothing is stored.
   *
   * @example
   * await stock.transaction(async (tx) => tx.put("apples", ((await tx.get("apples")) ?? 0) - 1));
   */
  transaction<Result>(
    body: (transaction: KvTransaction<Value>) => Result | PromiseLike<Result>,
    options: KvTransactionOptions = {},
  ): Promise<Result> {
    const { signal } = options;
    const backend: Backend = {
      entries: (keys, values) => this.#entries(keys, values, { signal }),
      write: (texts) => this.connection.write(this.address, texts, { signal }),
      parse: this.connection.parse,
    };
    return transact(backend, body, options);
  }

  /** Creates the store, or changes the settings that are given. Null puts one back to its default. */
  override configure(
    settings: { [Name in keyof EngineSettings]?: EngineSettings[Name] | null },
    options?: CallOptions,
  ): Promise<Status> {
    return super.configure(settings, options);
  }

  protected override textOf(record: unknown, index: number): string {
    return super.textOf(withBase64(record), index);
  }

  async #entries(keys: readonly string[], values: boolean, options: Reading): Promise<KvEntry[]> {
    if (!Array.isArray(keys)) throw invalidRequest("getMany takes an array of keys");
    const reading = this.read("getMany", { keys: [...new Set(keys)], values, versions: true }, options);
    return (await orAbsent(reading, options))?.entries ?? [];
  }
}
