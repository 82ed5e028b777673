import { createHash } from "node:crypto";
import {
  type Address,
  type JsonObject,
  type ReadOptions,
  type Receipt,
  STORE_NAME,
  type Status,
  type SubscribeOptions,
  type WriteOptions,
} from "../base/api.ts";
import { checkBindings } from "../base/bindings.ts";
import {
  assert,
  hasCode,
  invalidRequest,
  MillraceError,
  messageOf,
  type Outcome,
  unavailable,
  unwrap,
} from "../base/errors.ts";
import { parseFields } from "../base/fields.ts";
import { LIMITS } from "../base/limits.ts";
import { tell } from "../base/runtime.ts";
import type { Model } from "../contract/model.ts";
import { readNamed } from "../contract/reads.ts";
import type { EncodedWrite } from "../contract/route.ts";
import type { StoreContext } from "../contract/store-context.ts";
import type { WriteRequest } from "../coordinator/write/write-request.ts";
import type { StoreCompactor } from "../maintenance/compactor.ts";
import { stagedFiles } from "../manifest/copy.ts";
import type { CoordinatorOperations, Subscription } from "../objects/coordinator.ts";
import { type MillraceEnv, runtimeOf, storeContext } from "../objects/isolate.ts";
import { ownCoordinator } from "../objects/placement.ts";
import { Remote, translateStubError } from "../objects/rpc.ts";
import type { Measured } from "../objects/store-object.ts";
import { clone } from "./clone.ts";
import { canShare, laneOf, portOf } from "./port.ts";
import { SnapshotReader } from "./snapshot-reader.ts";

/** Each step is a subrequest, and the free plan allows 1,000. */
const MAX_COMPACTION_STEPS = 500;

const bucketIds = new WeakMap<R2Bucket, string>();

/** One store as the edge Worker reaches it: through its two objects, or straight in R2. */
export class Gateway {
  readonly model: Model;
  readonly address: Address;
  readonly coordinator: Remote<CoordinatorOperations>;
  readonly compactor: Remote<StoreCompactor & Measured>;
  readonly #env: MillraceEnv;
  readonly #isShared: boolean;
  #creation: JsonObject | undefined;

  /** `context` is the `ExecutionContext` of the request, if the caller is a Worker. */
  constructor(env: MillraceEnv, model: Model, store: string, context?: unknown) {
    checkBindings(env);
    if (!STORE_NAME.test(store)) {
      throw invalidRequest(`the store name "${store}" must match ${STORE_NAME.source.slice(1, -1)}`);
    }
    this.#env = env;
    this.#isShared = canShare(context);
    this.model = model;
    this.address = { model: model.name, store };
    this.coordinator = new Remote(env, "MILLRACE_COORDINATOR", this.address);
    this.compactor = new Remote(env, "MILLRACE_COMPACTOR", this.address);
  }

  get reader(): SnapshotReader {
    const bucket = this.#env.MILLRACE_BUCKET;
    const id = bucketIds.get(bucket) ?? crypto.randomUUID();
    bucketIds.set(bucket, id);
    return new SnapshotReader(this.#context(), id, () => this.coordinator.call("look"));
  }

  #context(): StoreContext {
    return storeContext(this.#env, this.model, this.address, runtimeOf(this.address, {}));
  }

  createWith(settings: JsonObject): void {
    this.#creation = { ...settings, ...this.#creation };
  }

  /** `heldBytes` is the memory that the caller holds until this ends. */
  async write(
    type: WriteRequest["type"],
    { payload, count }: EncodedWrite,
    options: WriteOptions,
    heldBytes = 0,
  ): Promise<Receipt & JsonObject> {
    const { wait = "durable", timeoutMs, idempotencyKey: key } = options;
    if (payload.length > LIMITS.payloadBytes) {
      throw new MillraceError(
        "too_large",
        `the write takes ${payload.length} bytes in the WAL, and the limit is ${LIMITS.payloadBytes}; send less at once`,
      );
    }
    // RPC copies the whole buffer behind a view.
    const exact = payload.length === payload.buffer.byteLength ? payload : new Uint8Array(payload);
    const request: WriteRequest = { type, payload: exact, count, wait };
    if (heldBytes > payload.length) request.senderBytes = heldBytes;
    if (this.#creation) request.settings = this.#creation;
    if (key !== undefined) {
      if (key.length === 0 || key.length > LIMITS.idempotencyKeyLength) {
        throw invalidRequest(`an Idempotency-Key has 1 to ${LIMITS.idempotencyKeyLength} characters`);
      }
      request.key = key;
      request.digest = createHash("sha256").update(type).update(payload).digest("base64").slice(0, 22);
    }
    return laneOf(this.#env, this.address).write(
      portOf(this.#env, this.address, this.#isShared),
      request,
      timeoutMs,
    );
  }

  async read(name: string, query: unknown, options: ReadOptions): Promise<unknown> {
    const checked = parseFields(readNamed(this.model, name).query, query, "parameter");
    if (options.read === "flushed" || options.checkpoint !== undefined)
      return this.reader.read(name, checked, options);
    return this.coordinator.call("read", name, checked, options);
  }

  /** A count that is lost must not fail the request that it is about. */
  async count(counter: string, amount: number): Promise<void> {
    assert(this.model.counters?.[counter], `the ${this.model.name} model has the counter ${counter}`);
    await tell(runtimeOf(this.address, {}), "coordinator", this.coordinator.once("count", counter, amount));
  }

  async compact(): Promise<Status> {
    const { owner, flushed } = await this.coordinator.call("ownership");
    for (let steps = 0; await this.compactor.call("compact", owner, flushed); steps++) {
      if (steps < MAX_COMPACTION_STEPS) continue;
      throw unavailable(`compaction has committed ${steps} steps and has more to do; send this again`);
    }
    await this.coordinator.call("compacted", true);
    return this.coordinator.call("status");
  }

  /** `origin` is the same in a retry of the request. */
  async clone(to: string, checkpoint: string | undefined, origin: string): Promise<Status> {
    const { reader } = this;
    const target = new Gateway(this.#env, this.model, to);
    if (checkpoint === undefined) await this.coordinator.call("flush");
    await clone(
      {
        context: this.#context(),
        manifest: () => (checkpoint === undefined ? reader.latest() : reader.atCheckpoint(checkpoint)),
      },
      { context: target.#context(), install: (copy) => target.coordinator.call("install", copy, origin) },
    );
    return target.coordinator.call("status");
  }

  /** It never replaces a file, since the store may have been made by now. */
  async stage(name: string, bytes: Uint8Array): Promise<void> {
    const { objects, prefix } = this.#context().manifests;
    await objects.put(prefix + name, bytes, "absent");
  }

  async delete(): Promise<void> {
    try {
      await this.coordinator.once("delete");
    } catch (error) {
      if (!hasCode(error, "not_found") || (await stagedFiles(this.#context().manifests)).size === 0)
        throw error;
      // A copy was given up. Its files can go only with a store, which keeps a late try from naming them.
      await this.coordinator.call("configure", {});
      await this.coordinator.once("delete");
    }
  }

  async collect(): Promise<{ deletedManifests: number; deletedFiles: number }> {
    return this.compactor.call("collect", (await this.coordinator.call("ownership")).owner);
  }

  /** An owner in this deployment, from before its jurisdiction changed, is drained first: no route reaches it. */
  async takeover(discardUnflushed: boolean | undefined): Promise<Status> {
    const [latest] = await Promise.allSettled([this.reader.latest()]);
    if (latest.status === "rejected" && !hasCode(latest.reason, "not_found")) throw latest.reason;
    const id = latest.status === "fulfilled" ? ownCoordinator(this.#env, latest.value.owner) : undefined;
    if (id === undefined || id.equals(this.coordinator.id))
      return this.coordinator.once("takeover", discardUnflushed);
    const former = new Remote<CoordinatorOperations>(this.#env, "MILLRACE_COORDINATOR", this.address, { id });
    await former.call("drain").catch((cause: unknown) => {
      const detail =
        "the store's object from before MILLRACE_JURISDICTION changed could not flush, so it keeps the store";
      throw unavailable(`${detail}: ${messageOf(cause)}`, {}, { cause });
    });
    const status = await this.coordinator.once("takeover", discardUnflushed);
    await tell(runtimeOf(this.address, {}), "coordinator", former.call("retire"));
    return status;
  }

  async subscribe(options: SubscribeOptions, expiresAt: number | null): Promise<WebSocket> {
    const subscription: Subscription = { ...options, address: this.address, expiresAt };
    const url = `https://coordinator/?subscription=${encodeURIComponent(JSON.stringify(subscription))}`;
    const response = await this.coordinator.stub
      .fetch(url, { headers: { upgrade: "websocket" } })
      .catch((cause: unknown) => Promise.reject(translateStubError(cause)));
    return response.webSocket ?? unwrap(await response.json<Outcome<never>>());
  }
}
