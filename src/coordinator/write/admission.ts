import { backpressure, type MillraceError, unavailable } from "../../base/errors.ts";
import { Lease } from "../../base/lease.ts";
import { LIMITS, MiB } from "../../base/limits.ts";
import { SMALL_BYTES } from "../../base/memory.ts";
import type { EncodedWrite } from "../../contract/route.ts";
import type { Flusher } from "../flush/flusher.ts";
import { EPOCH_WINDOW, type WriterState } from "../lifecycle/writer-state.ts";
import type { WriterContext } from "../writer-context.ts";
import type { WriteBuffer } from "./buffer.ts";
import type { StoreShare } from "./store-share.ts";
import type { WriteRequest } from "./write-request.ts";

const MAX_QUEUED_BYTES = 32 * MiB;
/** About what a delta takes for a record, beyond its bytes. */
const RECORD_OVERHEAD_BYTES = 100;
const SOON_MS = 50;
/** A step of compaction takes seconds, and each refused try may take from its thread. */
const STEP_MS = 500;
/** A payload's text, its parsed records and their converted values are all alive while it is applied. */
const DECODED_TIMES = 4;

/** Runs what decodes a write, once the isolate has room for that. */
export type Decoding = <T>(decode: () => Promise<T>) => Promise<T>;

/** Counts the writes that have arrived and are not yet durable, wherever they wait. */
export class WriteQueue {
  readonly #context: WriterContext;
  #writes = 0;
  #bytes = 0;

  constructor(context: WriterContext) {
    this.#context = context;
  }

  async hold<T>(
    { payload: { length: bytes }, senderBytes = bytes }: Pick<WriteRequest, "payload" | "senderBytes">,
    write: (decoding: Decoding) => Promise<T>,
  ): Promise<T> {
    if (this.#writes >= LIMITS.queuedWrites || this.#bytes + bytes > MAX_QUEUED_BYTES) {
      throw backpressure(`the write queue is full: ${this.#writes} writes, ${this.#bytes} bytes`, SOON_MS);
    }
    // It is here already, and stays while the store wakes up or reads R2 for it.
    const lease = bytes > SMALL_BYTES ? new Lease(this.#context, "arrival") : undefined;
    lease?.hold(bytes);
    this.#writes++;
    this.#bytes += bytes;
    try {
      return await write((decode) =>
        lease ? lease.withRoom((isStuck) => this.#roomFor(bytes, senderBytes, isStuck), decode) : decode(),
      );
    } finally {
      lease?.release();
      this.#writes--;
      this.#bytes -= bytes;
    }
  }

  /**
   * No more than can come free. The payload stays, and so does what its sender holds, which may be in this isolate.
   * At a standstill it stays a tenth of the budget below the 0.94 that an arrival may fill, for whoever keeps that,
   * such as a slow client. A flush or a compaction step ends by itself, so it waits for those.
   */
  #roomFor(payloadBytes: number, senderBytes: number, isStuck: boolean): number {
    const { memory } = this.#context;
    const part = isStuck && memory.usedBy("flush") + memory.usedBy("compaction") === 0 ? 0.84 : 0.9;
    const mostBytes = part * memory.limitBytes - memory.lastingBytes - payloadBytes - senderBytes;
    return Math.max(0, Math.min(DECODED_TIMES * payloadBytes, mostBytes));
  }
}

export function checkWritable({ failure, draining }: WriterState): void {
  if (failure !== null) throw unavailable(`the store has failed, and keeps its WAL: ${failure.reason}`);
  if (draining) throw unavailable("the store is drained and takes no writes; POST resume reopens it");
}

/** Why the buffer has no room for a write, if it has none. */
export function lackOfRoom(
  context: WriterContext,
  buffer: WriteBuffer,
  flusher: Flusher,
  share: StoreShare,
  { payload: { length: bytes }, count }: EncodedWrite,
): MillraceError | undefined {
  const { runtime, model } = context;
  const now = runtime.now();
  const { retry, snapshot } = flusher;
  const held = buffer.bytes;
  let reason: string | undefined;
  let waitMs = SOON_MS;
  if (held > 0 && held + bytes > buffer.settings.maxBufferBytes)
    reason = `the buffer is full at ${held} bytes`;
  else if (!share.admits(bytes + count * RECORD_OVERHEAD_BYTES))
    reason = "the buffers of the stores in this isolate are full";
  else if (buffer.epoch >= snapshot.epoch + EPOCH_WINDOW) reason = `${EPOCH_WINDOW} epochs await a flush`;
  else if (model.compaction?.isBehind(snapshot)) [reason, waitMs] = ["compaction is behind", STEP_MS];
  if (reason === undefined) return undefined;
  return retry
    ? backpressure(`${reason}; ${retry.reason}`, Math.max(waitMs, retry.at - now))
    : backpressure(reason, waitMs);
}
