import type { Address, Checkpoint, Flushed, JsonObject, Status } from "../base/api.ts";
import { hasCode, MillraceError, messageOf } from "../base/errors.ts";
import { every, randomId } from "../base/runtime.ts";
import { addCheckpoint, findCheckpoint, removeCheckpoint, renewCheckpoint } from "../manifest/checkpoints.ts";
import type { Copy, Wanted } from "../manifest/copy.ts";
import { Crowd } from "./crowd.ts";
import { expireHistory } from "./lifecycle/history.ts";
import { install } from "./lifecycle/install.ts";
import { type Host, Lifecycle } from "./lifecycle/lifecycle.ts";
import { failedStatus, fencedStatus, runningStatus } from "./lifecycle/status.ts";
import { type UnflushedPage, unflushedPage } from "./lifecycle/unflushed.ts";
import { type State, writerState } from "./lifecycle/writer-state.ts";
import { checkEpoch } from "./write/epochs.ts";
import { emptyView } from "./write/rehearsal.ts";
import { RENEW_SHARE_MS } from "./write/store-share.ts";
import { Restarted } from "./write/write-request.ts";
import type { Writer } from "./write/writer.ts";
import type { WriterContext } from "./writer-context.ts";

const RESTARTS = 8;

/** The operations on a store as a whole. Each finds a running writer, or says why there is none. */
export class Administration {
  protected readonly context: WriterContext;
  protected readonly lifecycle: Lifecycle;
  protected readonly flushers = new Crowd("calls asking for a flush");
  readonly #state: State;
  #calls = 0;
  #stopRenewing: (() => void) | undefined;

  constructor(context: WriterContext, address: Address, host: Host) {
    this.context = context;
    this.#state = writerState(context.local, address);
    this.lifecycle = new Lifecycle(context, this.#state, host);
  }

  /** Something keeps the object in memory, and so its share of that must not lapse. */
  stayAwake(): void {
    this.lifecycle.writer?.holdMemory();
  }

  flush(epoch?: number): Promise<Flushed> {
    return this.withWriter(async (writer) => {
      if (epoch !== undefined && epoch > writer.buffer.epoch)
        checkEpoch(epoch, writer.manifest, writer.buffer);
      await this.flushers.join(() => writer.flush(epoch));
      return { flushed: writer.manifest.flushedEpoch, manifestId: writer.manifest.id };
    });
  }

  async configure(change: unknown): Promise<Status> {
    await this.withWriter(
      async (writer) => {
        await writer.configure(change);
        // The change is durable. If it cannot reach R2 now, the status says why, and the alarm retries.
        const last = writer.buffer.frozen.at(-1);
        if (last && !writer.flusher.retry) await Promise.allSettled([writer.flusher.flushThrough(last)]);
      },
      async () => (await emptyView(this.context, change)).settings,
    );
    return this.status();
  }

  async status(): Promise<Status> {
    const [context, state, lifecycle] = [this.context, this.#state, this.lifecycle];
    try {
      return await this.withWriter(async (writer) => runningStatus(context, state, writer));
    } catch (error) {
      if (hasCode(error, "fenced")) {
        const opened = await lifecycle.open();
        const { manifest } = opened.kind === "fenced" ? opened : lifecycle.writerOf(opened);
        return fencedStatus(context, state, manifest, messageOf(error));
      }
      if (error instanceof MillraceError && !hasCode(error, "corrupt", "internal")) throw error;
      return failedStatus(context, state, messageOf(error));
    }
  }

  install(copy: Copy, origin: string): Promise<Wanted[]> {
    return install(this.context, this.lifecycle, copy, origin);
  }

  createCheckpoint(ttlSeconds?: number): Promise<Checkpoint> {
    const { runtime } = this.context;
    return this.withWriter(async (writer) => {
      await this.flushers.join(() => writer.flush());
      const [id, now] = [randomId(runtime) + randomId(runtime), runtime.now()];
      return findCheckpoint(
        await writer.flusher.commit(addCheckpoint(id, expiry(now, ttlSeconds), now)),
        id,
        now,
      );
    });
  }

  renewCheckpoint(id: string, ttlSeconds?: number): Promise<Checkpoint> {
    const now = this.context.runtime.now();
    return this.withWriter(async ({ flusher }) =>
      findCheckpoint(await flusher.commit(renewCheckpoint(id, expiry(now, ttlSeconds), now)), id, now),
    );
  }

  async deleteCheckpoint(id: string): Promise<void> {
    await this.withWriter(({ flusher }) => flusher.commit(removeCheckpoint(id, this.context.runtime.now())));
  }

  /** The owner and the flushed epoch, for an order to the Compactor. It throws if this is not the owner. */
  ownership(): Promise<{ owner: string; flushed: number }> {
    return this.withWriter(async ({ manifest }) => ({
      owner: manifest.owner,
      flushed: manifest.flushedEpoch,
    }));
  }

  async drain(): Promise<Status> {
    await this.lifecycle.drain();
    return this.status();
  }

  async resume(): Promise<Status> {
    await this.lifecycle.resume();
    return this.status();
  }

  async takeover(discardUnflushed = false): Promise<Status> {
    await this.lifecycle.takeover(discardUnflushed);
    return this.status();
  }

  delete(): Promise<void> {
    return this.lifecycle.delete();
  }

  retire(): Promise<void> {
    return this.lifecycle.retire();
  }

  /** Works on a store that cannot start, too: that is when it is needed. */
  async unflushed(after = 0): Promise<UnflushedPage> {
    const lifecycle = this.lifecycle;
    const [found] = await Promise.allSettled([lifecycle.open()]);
    const opened = found.status === "fulfilled" ? found.value : undefined;
    if (opened?.kind === "absent") lifecycle.writerOf(opened);
    if (found.status === "rejected" && this.#state.value.attached === null) throw found.reason;
    const manifest = opened?.kind === "fenced" ? opened.manifest : (lifecycle.writer?.manifest ?? null);
    const page = unflushedPage(this.context, this.#state, manifest, after);
    await this.context.local.sync();
    return found.status === "rejected" && !hasCode(found.reason, "corrupt")
      ? { ...page, isUnchecked: true }
      : page;
  }

  /** The Compactor has collected. A store that is no longer this deployment's has no grace period. */
  async collected(graceMs: number): Promise<number | null> {
    return expireHistory(this.context.local, this.#state, this.context.runtime.now(), graceMs);
  }

  /** The Compactor has committed. With `wait`, answers once the writer has seen it. */
  async compacted(wait: boolean): Promise<void> {
    if (wait) await this.lifecycle.writer?.flusher.refresh();
    else this.lifecycle.refresh();
  }

  /** `creation` gives the settings for a store that does not exist, or refuses to make it. */
  protected async withWriter<T>(
    use: (writer: Writer) => Promise<T>,
    creation?: () => Promise<JsonObject>,
  ): Promise<T> {
    const lifecycle = this.lifecycle;
    this.context.alarm.renew();
    for (let restarts = 0; ; restarts++) {
      if (this.#calls++ === 0)
        this.#stopRenewing = every(this.context.runtime, RENEW_SHARE_MS, () => this.stayAwake());
      try {
        let { writer } = lifecycle;
        if (writer === undefined) {
          let opened = await lifecycle.open();
          if (opened.kind === "absent" && creation) {
            const settings = await creation();
            opened = await lifecycle.create(async () => ({ settings }));
          }
          writer = lifecycle.writerOf(opened);
        } else if (this.#state.value.draining) {
          // A drained store makes no commit that would tell it of the takeover that it expects.
          await writer.flusher.refresh();
        }
        writer.holdMemory();
        return await use(writer);
      } catch (error) {
        if (!(error instanceof Restarted) || restarts === RESTARTS) throw error;
      } finally {
        if (--this.#calls === 0) {
          this.#stopRenewing?.();
          this.stayAwake();
        }
      }
    }
  }
}

function expiry(now: number, ttlSeconds: number | undefined): number | null {
  return ttlSeconds === undefined ? null : now + ttlSeconds * 1000;
}
