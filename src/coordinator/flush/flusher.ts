import { fenced, MillraceError, mayPass, messageOf, unavailable } from "../../base/errors.ts";
import { Lease } from "../../base/lease.ts";
import { MiB } from "../../base/limits.ts";
import { backoffMs, observe, sleep } from "../../base/runtime.ts";
import { SingleFlight } from "../../base/serial.ts";
import type { Settings } from "../../contract/settings.ts";
import { openSnapshot, uploaderOf } from "../../contract/store-context.ts";
import type { Attempt, Edit } from "../../manifest/attempt.ts";
import type { Change, Committer } from "../../manifest/committer.ts";
import type { Manifest } from "../../manifest/format.ts";
import { type Snapshot, withReload } from "../../manifest/snapshot.ts";
import { Caller } from "../../storage/connections.ts";
import { keepFlushed } from "../lifecycle/history.ts";
import {
  attachedTo,
  confirmIdentity,
  DIVERGED,
  hasDiverged,
  renewCopy,
  type State,
} from "../lifecycle/writer-state.ts";
import type { FrozenDelta, OpenDelta, WriteBuffer } from "../write/buffer.ts";
import type { Watermarks } from "../write/watermarks.ts";
import type { WriterListener } from "../write/writer-listener.ts";
import type { WriterContext } from "../writer-context.ts";
import type { Pace } from "./pace.ts";

const MAX_FLUSH_BYTES = 16 * MiB;
const KEPT_FLUSHES = 256;
const KEPT_LOST_RANGES = 256;
const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 30_000;
export const FAILED_RETRY_MS = 3_600_000;

export interface FlushParts {
  context: WriterContext;
  state: State;
  committer: Committer;
  buffer: WriteBuffer;
  watermarks: Watermarks;
  pace: Pace;
  listener: Pick<WriterListener, "isNews" | "hasFlushSubscribers">;
  freeze(): void;
  /** Renews the store's share of the memory, until what it returns is called. */
  holdingMemory(): () => void;
  /** Until then the WAL, and the epochs that a crash took, may reach beyond the buffer. */
  isReplayed(): boolean;
  /** The snapshot, the buffer or the time of the next retry has changed. */
  changed(): void;
  /** Throws if the writer has ended. It must then touch no storage, which may be its successor's. */
  checkOpen(): void;
  end(error: MillraceError): void;
}

/** Moves frozen deltas to R2, oldest first, and makes each new manifest the writer's view. */
export class Flusher {
  readonly #parts: FlushParts;
  readonly #step = new SingleFlight<void>();
  #manifest: Manifest;
  #snapshot: Snapshot<Settings>;
  #walPosition: number;
  #failures = 0;
  #retry: { at: number; reason: string } | undefined;

  constructor(parts: FlushParts) {
    this.#parts = parts;
    const { committer, context, state } = parts;
    this.#manifest = committer.manifest;
    this.#snapshot = openSnapshot(context, committer.manifest);
    this.#walPosition = committer.manifest.walPosition;
    committer.onManifest = (manifest) => this.#adopt(manifest);
    this.#retry = state.value.failure ?? undefined;
  }

  get snapshot(): Snapshot<Settings> {
    return this.#snapshot;
  }

  /** The same snapshot, read in the turns of `caller`. */
  snapshotFor(caller: Caller): Snapshot<Settings> {
    return openSnapshot(this.#parts.context, this.#manifest, caller);
  }

  /** Set from a failed flush until one passes. */
  get retry(): { at: number; reason: string } | undefined {
    return this.#retry;
  }

  /** Flushes the frozen deltas in the background, unless a retry is not due yet. */
  start(): void {
    const { buffer, context } = this.#parts;
    if (this.#step.busy || buffer.frozen.length === 0 || (this.#retry?.at ?? 0) > context.runtime.now())
      return;
    // A failure is logged, shown in the status and left to the alarm by the step itself.
    void Promise.allSettled([this.#flushNext()]);
  }

  /** Flushes `target` and all before it. Requests that come meanwhile share the next freeze. */
  async flushThrough(target: OpenDelta): Promise<void> {
    const { buffer } = this.#parts;
    const held = (): boolean =>
      target === buffer.open ? target.since !== null : buffer.frozen.some((one) => one === target);
    while (held()) await this.#flushNext();
  }

  /** Resolves when no upload is running. How the flush ended is for those who asked for it. */
  async settled(): Promise<void> {
    if (this.#step.busy) await Promise.allSettled([this.#step.run(async () => {})]);
  }

  /** Commits a change that is not a flush. */
  commit(change: Change): Promise<Manifest> {
    return this.#endIfFenced(async () => {
      await this.#confirm();
      const manifest = await this.#parts.committer.commit(change);
      this.#parts.checkOpen();
      this.#parts.state.update({ notifyDue: true });
      this.#parts.changed();
      return manifest;
    });
  }

  refresh(): Promise<Manifest> {
    return this.#endIfFenced(() => this.#parts.committer.refresh());
  }

  withSnapshot<T>(use: () => Promise<T>): Promise<T> {
    return withReload(
      () => this.#snapshot.manifestId,
      async () => (await this.refresh()).id,
      use,
    );
  }

  /** Each call flushes a delta or throws. */
  #flushNext(): Promise<void> {
    const step = this.#step.run(async () => {
      const { context, buffer, freeze, checkOpen, holdingMemory } = this.#parts;
      const lease = new Lease(context, "flush");
      const stopHolding = holdingMemory();
      try {
        checkOpen();
        if (buffer.frozen.length === 0) freeze();
        checkOpen();
        const oldest = buffer.frozen[0] as FrozenDelta;
        // Its files are built in memory, and a put copies each.
        await lease.reserve(Math.min(MAX_FLUSH_BYTES, 2 * oldest.bytes));
        await this.#endIfFenced(() => this.#flush(oldest));
      } catch (error) {
        checkOpen();
        throw this.#noteFailure(error);
      } finally {
        stopHolding();
        lease.release();
      }
    });
    return step.then(() => this.start());
  }

  async #flush(frozen: FrozenDelta): Promise<void> {
    const { committer, context, pace, listener, checkOpen } = this.#parts;
    const { model, runtime } = context;
    const startedAt = runtime.now();
    // This also confirms the freeze and the writes before it: only durable writes are flushed.
    await this.#confirm();
    const { attempt, edit } = await this.withSnapshot(async () => {
      const attempt = committer.attempt();
      if (this.#walPosition >= frozen.position) return { attempt, edit: {} };
      const { settings, through: epoch } = frozen;
      const flushContext = {
        snapshot: this.snapshotFor(new Caller("urgent")),
        settings,
        epoch,
        now: runtime.now(),
        pause: () => sleep(runtime, 0),
        upload: uploaderOf(context, attempt, settings),
      };
      return { attempt, edit: await model.flush(frozen.delta, flushContext) };
    });
    checkOpen();
    if (listener.hasFlushSubscribers()) pace.look();
    const heldUntil = pace.hold(frozen);
    await committer.commit((latest) => flushChange(latest, frozen, attempt, edit, heldUntil), attempt);
    observe(runtime, "flush_seconds", (runtime.now() - startedAt) / 1000);
  }

  async #confirm(): Promise<void> {
    const { context, state, committer, checkOpen } = this.#parts;
    checkOpen();
    await confirmIdentity(context, state, committer);
    checkOpen();
  }

  /** Every manifest comes through here: this instance's, the Compactor's, and a predecessor's late one. */
  #adopt(manifest: Manifest): void {
    const { context, state, buffer, watermarks, changed, checkOpen } = this.#parts;
    const { walPosition, flushedEpoch } = manifest;
    checkOpen();
    if (hasDiverged(state.value, manifest)) throw fenced(DIVERGED);
    const before = { position: this.#walPosition, epoch: this.#manifest.flushedEpoch };
    const bytes = walPosition > before.position ? buffer.release(walPosition, flushedEpoch) : 0;
    this.#manifest = manifest;
    this.#snapshot = openSnapshot(context, manifest);
    if (walPosition > this.#walPosition) {
      this.#walPosition = walPosition;
      this.#failures = 0;
      this.#retry = undefined;
      watermarks.advance("durable", Math.max(flushedEpoch, watermarks.marks.durable));
      watermarks.advance("flushed", flushedEpoch);
      // With nothing in flight the reservation can go, so that a clean sleep leaves no gap in the epochs.
      const reservedEpoch =
        buffer.epoch === flushedEpoch && this.#parts.isReplayed() ? 0 : state.value.reservedEpoch;
      this.#parts.pace.committed(manifest.heldUntil);
      const flushed = { ...before, since: context.runtime.now(), bytes };
      const graceMs = this.#snapshot.settings.collectGraceSeconds * 1000;
      const notifyDue = state.value.notifyDue || this.#parts.listener.isNews(this.#snapshot);
      context.local.transaction(() => {
        const history = keepFlushed(context.local, state.value, flushed, walPosition, graceMs);
        state.update({
          ...attachedTo(manifest),
          history,
          notifyDue,
          reservedEpoch,
          failure: null,
          blind: null,
        });
      });
    } else renewCopy(state, manifest);
    changed();
  }

  #noteFailure(error: unknown): MillraceError {
    const { context, state, buffer, changed } = this.#parts;
    const { runtime } = context;
    const reason = `a flush failed: ${messageOf(error)}`;
    const transient = mayPass(error);
    const delayMs = transient
      ? backoffMs(runtime.random(), ++this.#failures, FIRST_RETRY_MS, LAST_RETRY_MS)
      : FAILED_RETRY_MS;
    runtime.count("flush_failures_total");
    runtime.log(transient ? "warn" : "error", "flush_failed", { reason, retryInMs: delayMs });
    // With no frozen delta left, another commit has shown that this one landed after all.
    if (buffer.frozen.length > 0) {
      this.#retry = { at: runtime.now() + delayMs, reason };
      if (!transient) state.update({ failure: this.#retry });
    }
    changed();
    return unavailable(reason, { retryAfterMs: Math.min(delayMs, LAST_RETRY_MS) }, { cause: error });
  }

  async #endIfFenced<T>(run: () => Promise<T>): Promise<T> {
    try {
      return await run();
    } catch (error) {
      if (error instanceof MillraceError && error.code === "fenced") this.#parts.end(error);
      throw error;
    }
  }
}

function flushChange(
  latest: Manifest,
  frozen: FrozenDelta,
  attempt: Attempt,
  edit: Edit,
  heldUntil: number | undefined,
): Partial<Manifest> {
  // An earlier put of this delta has landed. The commit still settles this attempt's files as orphans.
  if (latest.walPosition >= frozen.position) return {};
  const { after, through, position, settings } = frozen;
  const lost = [...latest.lost, ...frozen.lost];
  const change: Partial<Manifest> = {
    flushedEpoch: through,
    walPosition: position,
    settings,
    heldUntil,
    state: edit.state === undefined ? latest.state : edit.state,
    files: attempt.filesAfter(latest, edit),
    lost: lost.slice(-KEPT_LOST_RANGES),
    forgottenEpoch: lost.at(-KEPT_LOST_RANGES - 1)?.[1] ?? latest.forgottenEpoch,
  };
  if (through === after) return change;
  return {
    ...change,
    flushes: [...latest.flushes.slice(1 - KEPT_FLUSHES), [after, through, latest.id + 1]],
    flushFiles: (edit.add ?? []).map(({ name }) => name),
  };
}
