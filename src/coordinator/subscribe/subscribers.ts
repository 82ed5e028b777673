import {
  type Address,
  CLOSE_CODES,
  type Flushed,
  type StoreEvent,
  type SubscribeOptions,
} from "../../base/api.ts";
import { messageOf, notFound } from "../../base/errors.ts";
import { KiB } from "../../base/limits.ts";
import { earliest } from "../../base/runtime.ts";
import { openSnapshot, type StoreContext } from "../../contract/store-context.ts";
import { bytesOf, type FileRef, type Manifest } from "../../manifest/format.ts";

const INLINE_BYTES = 64 * KiB;
const MAX_UNACKNOWLEDGED = 4;

/** Kept with the socket, so that it outlives hibernation. */
export interface Position {
  version: 1;
  address: Address;
  /** It has been told of everything through this epoch. */
  epoch: number;
  deltas: boolean;
  /** The last epochs of the inline deltas that it has not acknowledged. */
  unacknowledged: number[];
  expiresAt: number | null;
  /** Absent for flush events. */
  level?: "durable";
  /** The live events that it has not acknowledged: their bytes, in steps that each end at an epoch. */
  window?: [through: number, bytes: number][];
}

export interface Subscriber {
  position: Position;
  send(message: string): void;
  close(code: number, reason: string): void;
}

export function acknowledge(subscriber: Subscriber, epoch: number): void {
  const { position } = subscriber;
  subscriber.position = {
    ...position,
    unacknowledged: position.unacknowledged.filter((sent) => sent > epoch),
    window: position.window?.filter(([through]) => through > epoch),
  };
}

/** The first messages of a subscription, and the epoch that they bring it to. */
export async function greet(
  { manifests }: StoreContext,
  manifest: Manifest | null,
  applied: number,
  { from, manifestId }: SubscribeOptions,
): Promise<{ messages: StoreEvent[]; epoch: number }> {
  const at: Flushed = { flushed: manifest?.flushedEpoch ?? 0, manifestId: manifest?.id ?? 0 };
  const hello: StoreEvent = { type: "hello", ...at };
  const resync = { messages: [hello, { type: "resync", ...at } as const], epoch: at.flushed };
  if (manifestId && manifestId < (manifest?.storeId ?? Infinity)) return resync;
  if (from === undefined) return { messages: [hello], epoch: at.flushed };
  // A writer that started from its own copy of the manifest may know of fewer flushes than the subscriber.
  if (from >= at.flushed && from <= applied) return { messages: [hello], epoch: from };
  const first = manifest?.flushes.find(([after, through]) => after <= from && from < through);
  if (first && first[2] >= (await manifests.floor())) return { messages: [hello], epoch: from };
  return resync;
}

/** The files that the flush which made `manifest` added. */
export function flushedFiles({ model }: StoreContext, manifest: Manifest): FileRef[] {
  if (manifest.flushes.at(-1)?.[2] !== manifest.id) {
    throw notFound(`manifest ${manifest.id} was not made by a flush of writes`);
  }
  if (!model.changes) throw notFound(`the ${model.name} model does not describe its deltas`);
  const added = new Set(manifest.flushFiles);
  return manifest.files.filter(({ name }) => added.has(name));
}

/** The delta of that flush as JSON, in pieces. */
export async function* deltaPieces(context: StoreContext, manifest: Manifest): AsyncGenerator<string> {
  const { model } = context;
  const [files, snapshot] = [flushedFiles(context, manifest), openSnapshot(context, manifest)];
  if (model.streamChanges) yield* model.streamChanges(files, snapshot);
  else if (model.changes) yield await model.changes(files, snapshot);
}

/**
 * Brings each subscriber from its own position to the latest manifest. So it does not matter who committed
 * a flush, or whether an instance died between the commit and the broadcast.
 */
export class Broadcaster {
  readonly #context: StoreContext;
  readonly #subscribers: () => Subscriber[];
  #manifest: Manifest | undefined;
  #again = false;
  #running = false;

  constructor(context: StoreContext, subscribers: () => Subscriber[]) {
    this.#context = context;
    this.#subscribers = subscribers;
  }

  announce(manifest: Manifest): void {
    this.#manifest = manifest;
    this.#again = true;
    if (this.#running) return;
    this.#running = true;
    this.#run().catch((error: unknown) =>
      this.#context.runtime.log("error", "broadcast_failed", { error: messageOf(error) }),
    );
  }

  closeAll(code: number, reason: string): void {
    this.#manifest = undefined;
    for (const subscriber of this.#subscribers()) subscriber.close(code, reason);
  }

  /** When the next subscriber's token ends. */
  get dueAt(): number | null {
    return this.#subscribers().reduce<number | null>(
      (at, { position }) => earliest(at, position.expiresAt),
      null,
    );
  }

  /** Closes those whose token has ended, and returns the rest. */
  expire(): Subscriber[] {
    const now = this.#context.runtime.now();
    return this.#subscribers().filter((subscriber) => {
      const expired = (subscriber.position.expiresAt ?? Infinity) <= now;
      if (expired) subscriber.close(CLOSE_CODES.expired, "the token has expired");
      return !expired;
    });
  }

  flushSubscribers(): Subscriber[] {
    return this.expire().filter(({ position }) => position.level === undefined);
  }

  async #run(): Promise<void> {
    try {
      while (this.#again && this.#manifest) {
        this.#again = false;
        await this.#catchUp(this.#manifest);
      }
    } finally {
      this.#running = false;
    }
  }

  async #catchUp(manifest: Manifest): Promise<void> {
    const { flushes, flushedEpoch, id } = manifest;
    const oldest = flushes[0]?.[0] ?? flushedEpoch;
    let slowest = flushedEpoch;
    for (const subscriber of this.flushSubscribers()) {
      if (subscriber.position.epoch < oldest) {
        subscriber.send(JSON.stringify({ type: "resync", flushed: flushedEpoch, manifestId: id }));
        subscriber.position = { ...subscriber.position, epoch: flushedEpoch };
      }
      slowest = Math.min(slowest, subscriber.position.epoch);
    }
    for (const [after, through, manifestId] of flushes.filter((flush) => flush[1] > slowest)) {
      const next = (): Subscriber[] =>
        this.flushSubscribers().filter(({ position: { epoch } }) => after <= epoch && epoch < through);
      const takesDelta = ({ position }: Subscriber): boolean =>
        position.deltas && position.unacknowledged.length < MAX_UNACKNOWLEDGED;
      const delta = next().some(takesDelta) ? await this.#inlineDelta(manifest, manifestId) : undefined;
      if (this.#manifest?.storeId !== manifest.storeId) return;
      const plain = JSON.stringify({ type: "flush", epochRange: [after, through], manifestId });
      const full = `${plain.slice(0, -1)},"delta":${delta}}`;
      for (const subscriber of next()) {
        const { position } = subscriber;
        const inline = delta !== undefined && takesDelta(subscriber);
        subscriber.send(inline ? full : plain);
        const unacknowledged = inline ? [...position.unacknowledged, through] : position.unacknowledged;
        subscriber.position = { ...position, epoch: through, unacknowledged };
      }
    }
  }

  async #inlineDelta(latest: Manifest, manifestId: number): Promise<string | undefined> {
    const context = this.#context;
    if (!context.model.changes) return undefined;
    try {
      const manifest = manifestId === latest.id ? latest : await context.manifests.retained(manifestId);
      if (!manifest || bytesOf(flushedFiles(context, manifest)) > INLINE_BYTES) return undefined;
      let delta = "";
      for await (const piece of deltaPieces(context, manifest)) {
        delta += piece;
        if (delta.length > 4 * INLINE_BYTES) return undefined;
      }
      return delta;
    } catch (error) {
      // The event goes out without it, and a subscriber that fetches the delta gets the error itself.
      context.runtime.log("warn", "inline_delta_failed", { manifestId, error: messageOf(error) });
      return undefined;
    }
  }
}
