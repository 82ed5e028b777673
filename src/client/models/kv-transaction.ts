// Optimistic: the body reads and notes versions, and one write stores its changes if all of those still hold.
import type { Json } from "../../base/api.ts";
import { hasCode, invalidRequest, MillraceError } from "../../base/errors.ts";
import type { KvEntry } from "../../models/kv/index.ts";
import type { CallOptions } from "../connection.ts";
import { pause } from "../retry.ts";
import { stringify } from "../stringify.ts";
import {
  checkOptions,
  conditionOf,
  itemOf,
  type KvInput,
  type KvPutOptions,
  type KvValue,
  putRecord,
  withBase64,
} from "./kv-values.ts";

const FIRST_PAUSE_MS = 4;
const LAST_PAUSE_MS = 500;
export const PUT_OPTIONS = ["ttlSeconds", "expiresAt", "metadata", "contentType"];

export interface KvTransactionOptions extends CallOptions {
  /** After this many conflicts it fails with `conflict`. Default: 100. */
  maxAttempts?: number;
}

/** What the body of a transaction works with. It sees its own changes. */
export interface KvTransaction<Value = Json> {
  get(key: string): Promise<KvValue<Value> | null>;
  /** Nothing is sent before the body has returned, so these two need no `await`. */
  put(key: string, value: KvInput<Value>, options?: KvPutOptions): void;
  remove(key: string): void;
}

/** What a transaction needs of its store. */
export interface Backend {
  /** From one view, with versions. */
  entries(keys: string[], values: boolean): Promise<KvEntry[]>;
  /** Records as JSON texts. */
  write(texts: string[]): Promise<unknown>;
  parse(text: string): unknown;
}

const removal = (key: string): string => stringify({ key, delete: true });

/** One run of the body. */
class Attempt<Value> implements KvTransaction<Value> {
  readonly #backend: Backend;
  readonly #reads = new Map<string, Promise<KvEntry | undefined>>();
  /** As JSON, so that a later change to a value's object changes nothing. */
  readonly #writes = new Map<string, string>();
  #isOver = false;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  readonly get = async (key: string): Promise<KvValue<Value> | null> => {
    this.#checkOpen();
    const written = this.#writes.get(key);
    if (written === undefined && !this.#reads.has(key))
      this.#reads.set(
        key,
        this.#backend.entries([key], true).then(([entry]) => entry),
      );
    const entry = written ? (this.#backend.parse(written) as KvEntry) : await this.#reads.get(key);
    return entry === undefined || "delete" in entry ? null : itemOf<Value>(entry).value;
  };

  readonly put = (key: string, value: KvInput<Value>, options: KvPutOptions = {}): void => {
    checkOptions(options, PUT_OPTIONS);
    this.#note(key, stringify(withBase64(putRecord(key, value, options))));
  };

  readonly remove = (key: string): void => this.#note(key, removal(key));

  /** False if a key that it read has changed. With `changes` false, it writes nothing. */
  async end(changes: boolean): Promise<boolean> {
    this.#isOver = true;
    const versions = new Map<string, string | null>();
    for (const [key, read] of this.#reads) versions.set(key, (await read)?.version ?? null);
    for (const [key, version] of versions)
      if (version === null && this.#writes.get(key) === removal(key)) this.#writes.delete(key);
    if (changes && this.#writes.size > 0) return this.#commit(versions);
    // One read is of one moment by itself.
    if (versions.size <= 1) return true;
    const present = await this.#backend.entries([...versions.keys()], false);
    const now = new Map(present.map(({ key, version }) => [key, version]));
    return [...versions].every(([key, version]) => version === (now.get(key) ?? null));
  }

  async #commit(versions: Map<string, string | null>): Promise<boolean> {
    const checks = [...versions].map(([key, ifVersion]) =>
      stringify({ key, check: true, ...conditionOf({ ifVersion }) }),
    );
    try {
      await this.#backend.write([...this.#writes.values(), ...checks]);
      return true;
    } catch (error) {
      if (hasCode(error, "condition_failed")) return false;
      throw error;
    }
  }

  #note(key: string, text: string): void {
    this.#checkOpen();
    this.#writes.set(key, text);
  }

  #checkOpen(): void {
    if (this.#isOver) throw invalidRequest("the transaction is over: its body has returned");
  }
}

export async function transact<Value, Result>(
  backend: Backend,
  body: (transaction: KvTransaction<Value>) => Result | PromiseLike<Result>,
  { maxAttempts = 100, signal }: KvTransactionOptions,
): Promise<Result> {
  for (let attempts = 1; ; attempts++) {
    const attempt = new Attempt<Value>(backend);
    const [outcome] = await Promise.allSettled([(async () => body(attempt))()]);
    // A body may have thrown only because its reads were of different moments, so it is checked too.
    if (await attempt.end(outcome.status === "fulfilled")) {
      if (outcome.status === "rejected") throw outcome.reason;
      return outcome.value;
    }
    if (!(attempts < maxAttempts))
      throw new MillraceError(
        "conflict",
        `other writes changed the transaction's keys in each of ${attempts} attempts`,
      );
    await pause(Math.random() * Math.min(LAST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** attempts), signal);
  }
}
