import type {
  Address,
  Checkpoint,
  Flushed,
  JsonObject,
  LiveEvent,
  ReadOptions,
  Status,
  StoreEvent,
  SubscribeOptions,
  WriteOptions,
} from "../base/api.ts";
import { invalidRequest } from "../base/errors.ts";
import { type ApiRequest, type CallOptions, type Connection, newKey, pathOf } from "./connection.ts";
import { Producer, type ProducerOptions } from "./producer.ts";
import { stringify } from "./stringify.ts";
import { subscribe } from "./subscription.ts";
import type { DeltaOf, ModelShape, QueryOf, RecordOf, ResultOf } from "./types.ts";
import { WriteHandle } from "./write-handle.ts";

type Lifetime = CallOptions & { ttlSeconds?: number };

/**
 * One store. Making it costs nothing, and its first write creates it.
 *
 * @example
 * await store.write({ key: "a", value: 1 });
 * const entry = await store.read("get", { key: "a" });
 */
export class Store<M extends ModelShape = ModelShape> {
  protected readonly connection: Connection;
  protected readonly address: Address;
  protected readonly path: string;

  constructor(connection: Connection, address: Address) {
    this.connection = connection;
    this.address = address;
    this.path = pathOf(address);
  }

  /** Writes one record, or an array of them: all or none, and once however often it is retried. */
  write(
    records: RecordOf<M> | readonly RecordOf<M>[],
    options: WriteOptions & CallOptions = {},
  ): WriteHandle {
    const send = async (): ReturnType<Connection["write"]> => {
      const texts = Array.from(Array.isArray(records) ? records : [records], (record, index) =>
        this.textOf(record, index),
      );
      // The handle does the waiting for a flush, so that `epoch()` need not.
      const wait = options.wait === "applied" ? "applied" : "durable";
      return this.connection.write(this.address, texts, { ...options, wait, timeoutMs: undefined });
    };
    return new WriteHandle(this.connection, this.path, send(), options);
  }

  /** Runs one of the model's reads. */
  async read<Name extends keyof M["reads"] & string>(
    name: Name,
    query?: QueryOf<M, Name>,
    { signal, ...options }: ReadOptions & CallOptions = {},
  ): Promise<ResultOf<M, Name>> {
    const path = `${this.path}/reads/${encodeURIComponent(name)}`;
    const text = await this.connection.request("POST", path, {
      query: options,
      body: stringify(query ?? {}),
      signal,
    });
    return this.connection.parse(text) as ResultOf<M, Name>;
  }

  producer(options: ProducerOptions = {}): Producer<RecordOf<M>> {
    return new Producer(
      (texts) => this.connection.write(this.address, texts, { signal: options.signal }),
      (record) => this.textOf(record, 0),
      options,
    );
  }

  /**
   * Events in order and without gaps, across reconnections. It ends when the loop is left, or by an error.
   *
   * @example
   * for await (const event of store.subscribe({ level: "durable" }))
   *   if (event.type === "write") console.log(event.records);
   */
  subscribe(
    options: SubscribeOptions & CallOptions & { level: "durable" },
  ): AsyncGenerator<LiveEvent<RecordOf<M>>, never>;
  subscribe(options?: SubscribeOptions & CallOptions): AsyncGenerator<StoreEvent<DeltaOf<M>>, never>;
  subscribe(options: SubscribeOptions & CallOptions = {}): AsyncGenerator<StoreEvent | LiveEvent, never> {
    return subscribe(this.connection, this.path, options);
  }

  /** The delta of a flush event that came without one. */
  async delta(manifestId: number, options?: CallOptions): Promise<DeltaOf<M>> {
    return this.connection.parse(
      await this.connection.request("GET", `${this.path}/deltas/${manifestId}`, options),
    ) as DeltaOf<M>;
  }

  status(options?: CallOptions): Promise<Status> {
    return this.call("GET", "", options);
  }

  /** Creates the store, or changes the settings that are given. */
  configure(settings: JsonObject, options?: CallOptions): Promise<Status> {
    return this.call("PUT", "", options, settings);
  }

  flush({ epoch, signal }: CallOptions & { epoch?: number } = {}): Promise<Flushed> {
    return this.call("POST", "/flush", { signal }, { epoch });
  }

  /** Makes a new store with this one's settings and data, as they are now or were at a checkpoint. */
  clone(to: string, { checkpoint, signal }: CallOptions & { checkpoint?: string } = {}): Promise<Status> {
    return this.call(
      "POST",
      "/clone",
      { signal, headers: { "idempotency-key": newKey() } },
      { to, checkpoint },
    );
  }

  /** Deletes the whole store. To delete a key, use `remove`. */
  async delete(options?: CallOptions): Promise<void>;
  async delete(...given: unknown[]): Promise<void> {
    const options = given[0] as CallOptions | undefined;
    // A key that is undefined by mistake cannot be told from options that are passed on.
    const isOptions =
      options === undefined ||
      (Object.prototype.toString.call(options) === "[object Object]" &&
        ("signal" in options || Object.keys(options).length === 0));
    if (!isOptions || given.length > 1)
      throw invalidRequest(
        "delete() deletes the whole store, and takes no key; use remove() to delete a key or a vector",
      );
    await this.call("DELETE", "", { ...options, once: true });
  }

  createCheckpoint({ ttlSeconds, signal }: Lifetime = {}): Promise<Checkpoint> {
    return this.call("POST", "/checkpoints", { signal, once: true }, { ttlSeconds });
  }

  async checkpoints(options?: CallOptions): Promise<Checkpoint[]> {
    return (await this.call<{ checkpoints: Checkpoint[] }>("GET", "/checkpoints", options)).checkpoints;
  }

  renewCheckpoint(id: string, { ttlSeconds, signal }: Lifetime = {}): Promise<Checkpoint> {
    return this.call("PATCH", checkpointPath(id), { signal }, { ttlSeconds });
  }

  async deleteCheckpoint(id: string, options?: CallOptions): Promise<void> {
    await this.call("DELETE", checkpointPath(id), { ...options, once: true });
  }

  /** A record as it is sent. */
  protected textOf(record: unknown, index: number): string {
    return stringify(record, index);
  }

  protected async call<T>(method: string, path: string, request?: ApiRequest, body?: object): Promise<T> {
    return JSON.parse(
      await this.connection.request(method, this.path + path, {
        ...request,
        body: body && stringify(body),
      }),
    );
  }
}

/** A URL would resolve the id "..", and the request would then be about the store itself. */
function checkpointPath(id: string): string {
  return `/checkpoints/${encodeURIComponent(id).replaceAll(".", "_")}`;
}
