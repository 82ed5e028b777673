import { CLOSE_CODES } from "../../base/api.ts";
import {
  fenced,
  hasCode,
  MillraceError,
  mayPass,
  messageOf,
  notFound,
  unavailable,
} from "../../base/errors.ts";
import { backoffMs, earliest, tell } from "../../base/runtime.ts";
import { Serial, SingleFlight } from "../../base/serial.ts";
import { noSuchStore, openSnapshot } from "../../contract/store-context.ts";
import type { Notice } from "../../maintenance/compactor.ts";
import type { Committer } from "../../manifest/committer.ts";
import { sweep } from "../../manifest/purge.ts";
import { withReload } from "../../manifest/snapshot.ts";
import { FAILED_RETRY_MS } from "../flush/flusher.ts";
import { Upkeep } from "../flush/upkeep.ts";
import { Feed } from "../subscribe/feed.ts";
import { Broadcaster, type Subscriber } from "../subscribe/subscribers.ts";
import { Restarted } from "../write/write-request.ts";
import { Writer } from "../write/writer.ts";
import type { WriterContext } from "../writer-context.ts";
import {
  createStore,
  type Found,
  findStore,
  finishDeletion,
  forgetCopy,
  opensFromR2,
  type Seed,
  takeOver,
} from "./recovery.ts";
import { unflushedEpochs } from "./unflushed.ts";
import { EPOCH_WINDOW, type State } from "./writer-state.ts";

/** While a flush runs, the alarm is only a guard against eviction. */
const GUARD_MS = 1000;

/** What the Durable Object provides. */
export interface Host {
  subscribers(): Subscriber[];
  notifyCompactor(notice: Notice): Promise<void>;
}

export type Opened = Exclude<Found, { kind: "ours" }> | { kind: "open"; writer: Writer };

/** Starts and ends a store's writers, one at a time, and keeps the alarm set for whatever is owed. */
export class Lifecycle {
  readonly broadcaster: Broadcaster;
  readonly #context: WriterContext;
  readonly #state: State;
  readonly #host: Host;
  readonly #serial = new Serial();
  readonly #opening = new SingleFlight<Opened>();
  readonly #creating = new SingleFlight<Opened>();
  #running: { writer: Writer; upkeep: Upkeep; feed: Feed } | undefined;
  /** What the last search found, while there is no writer. */
  #last: { found: Found; at: number } | undefined;
  #announced = -1;
  #failures = 0;
  /** A writer that is starting may have read the manifest before a commit of which it was told. */
  #missedCommit = false;
  /** The platform rings again if the handler is cut short, so until it ends the alarm need not be set. */
  #ringing = false;

  constructor(context: WriterContext, state: State, host: Host) {
    this.#context = context;
    this.#state = state;
    this.#host = host;
    this.broadcaster = new Broadcaster(context, () => host.subscribers());
  }

  /** The writer, if one is running. */
  get writer(): Writer | undefined {
    return this.#running?.writer;
  }

  get feed(): Feed | undefined {
    return this.#running?.feed;
  }

  /** Somebody looks at flushed data, so flushes keep the usual pace. */
  look(): void {
    this.writer?.pace.look();
    this.#owed();
  }

  open(): Promise<Opened> {
    return this.#opening.run(() => this.#serial.run(() => this.#open()));
  }

  create(seed: Seed): Promise<Opened> {
    return this.#creating.run(() =>
      this.#serial.run(async () => {
        const last = this.#last;
        // The put of the first manifest is conditional, so a search that has just been made need not be repeated.
        const isFresh = last && this.#context.runtime.now() < last.at + GUARD_MS;
        const opened = isFresh && last.found.kind === "absent" ? last.found : await this.#open();
        if (opened.kind !== "absent") return opened;
        this.#last = undefined;
        return this.#start(await createStore(this.#context, this.#state, seed, opened.vacancy));
      }),
    );
  }

  writerOf(opened: Opened): Writer {
    if (opened.kind === "open") return opened.writer;
    throw opened.kind === "fenced" ? fenced(opened.reason) : noSuchStore(this.#context);
  }

  /** Another has committed, probably the Compactor. */
  refresh(): void {
    this.#running?.upkeep.refresh();
    this.#missedCommit = !this.#running;
  }

  drain(): Promise<void> {
    return this.#serial.run(async () => {
      const writer = this.writerOf(await this.#open());
      // Stored first: the commit may land after a crash, and must then still be true.
      this.#state.update({ draining: true });
      await writer.flush();
      await writer.flusher.commit(() => ({ status: "drained" }));
    });
  }

  resume(): Promise<void> {
    return this.#serial.run(async () => this.#resume(this.writerOf(await this.#open())));
  }

  takeover(discardUnflushed: boolean): Promise<void> {
    return this.#serial.run(async () => {
      const [found] = await Promise.allSettled([this.#open().then((opened) => this.#verified(opened))]);
      if (found.status === "rejected") {
        // Writes are given up only where that helps: not for a call that R2 refused, or for damage in its files.
        const mayDiscard = discardUnflushed && hasCode(found.reason, "corrupt");
        if (!mayDiscard || !(await opensFromR2(this.#context))) throw found.reason;
      }
      const opened = found.status === "fulfilled" ? found.value : undefined;
      if (opened && opened.kind !== "fenced") return this.#resume(this.writerOf(opened));
      const held = discardUnflushed
        ? 0
        : unflushedEpochs(this.#context, this.#state, opened?.manifest ?? null).count;
      if (held > 0) {
        const remedy = 'save them with GET unflushed, then send {"discardUnflushed": true}';
        throw new MillraceError("conflict", `this deployment holds ${held} unflushed writes; ${remedy}`);
      }
      this.writer?.end(new Restarted());
      this.#last = undefined;
      const committer = await takeOver(this.#context, this.#state);
      await this.#resume(this.writerOf(committer ? await this.#start(committer) : { kind: "absent" }));
    });
  }

  delete(): Promise<void> {
    return this.#serial.run(async () => {
      const context = this.#context;
      const { manifests, owner, alarm, runtime } = context;
      const latest = await manifests.latest(this.writer?.manifest);
      const { attached, deleting } = this.#state.value;
      if (!latest && !attached && !deleting) {
        if ((await manifests.floor()) > 1) await sweep(manifests);
        throw noSuchStore(context);
      }
      if (latest && latest.owner !== owner && latest.status !== "deleted")
        this.writerOf(await this.#verified(await this.#open()));
      const { writer } = this;
      writer?.end(notFound("the store was deleted"));
      this.broadcaster.closeAll(CLOSE_CODES.deleted, "the store was deleted");
      this.#last = undefined;
      this.#state.update({ deleting: true });
      alarm.by(runtime.now() + GUARD_MS);
      await writer?.flusher.settled();
      await finishDeletion(context, this.#state);
      await this.#erase();
    });
  }

  /** For an object that has handed its store over for good. It keeps whatever R2 does not hold. */
  retire(): Promise<void> {
    return this.#serial.run(async () => {
      const opened = await this.#verified(await this.#open());
      if (opened.kind !== "fenced" || unflushedEpochs(this.#context, this.#state, opened.manifest).count > 0)
        return;
      this.#context.alarm.erase();
      this.#state.reset();
    });
  }

  async alarm(): Promise<void> {
    const { alarm, runtime } = this.#context;
    alarm.rang();
    this.broadcaster.expire();
    try {
      if ((await this.open()).kind === "absent" && !(await this.#serial.run(() => this.#erase())))
        throw unavailable("the Compactor has not heard that the store was deleted");
      const running = this.#running;
      this.#ringing = !alarm.isCleared;
      // A failed flush has logged itself and set its retry.
      await Promise.allSettled([running?.writer.flushOwed()]);
      if (running?.writer.isOpen) await running.upkeep.maintain();
      if (running?.writer.isOpen && this.#state.value.notifyDue) await running.upkeep.notify();
      this.#ringing = false;
      this.#failures = 0;
      this.schedule();
    } catch (error) {
      this.#ringing = false;
      this.#owed();
      const passing = mayPass(error) || hasCode(error, "fenced");
      runtime.log("error", "start_failed", { error: messageOf(error) });
      alarm.by(
        runtime.now() +
          (passing ? backoffMs(runtime.random(), ++this.#failures, 1000, 30_000) : FAILED_RETRY_MS),
      );
    }
    // Writes that came meanwhile count on this alarm, until the next one is confirmed.
    await this.#context.local.sync();
  }

  schedule(): void {
    const { alarm, runtime } = this.#context;
    if (this.#ringing) return;
    const running = this.#running;
    let flushAt = running?.writer.dueAt ?? null;
    if (flushAt !== null && running?.writer.buffer.frozen.length)
      flushAt = Math.max(flushAt, runtime.now() + GUARD_MS);
    const at = earliest(flushAt, running?.upkeep.dueAt, this.broadcaster.dueAt);
    if (at !== null) alarm.by(at);
    // Without a writer, the alarm may be all that will start one.
    else if (running) alarm.clear();
  }

  #owed(): void {
    const at = this.writer?.dueAt ?? null;
    if (at !== null && !this.#ringing) this.#context.alarm.by(at);
  }

  async #open(): Promise<Opened> {
    if (this.#running) return { kind: "open", writer: this.#running.writer };
    const { runtime, alarm } = this.#context;
    const before = this.#last?.found;
    this.#missedCommit = false;
    this.#last = undefined;
    const found = await findStore(this.#context, this.#state, before);
    if (found.kind === "ours") return this.#start(found.committer);
    this.#last = { found, at: runtime.now() };
    if (found.kind === "absent" && this.#hasRemains()) alarm.by(runtime.now() + GUARD_MS);
    if (found.kind === "fenced") this.broadcaster.closeAll(CLOSE_CODES.fenced, "the store is fenced");
    return found;
  }

  /** Whether the object's database is all that is left of a store. */
  #hasRemains(): boolean {
    const { attached, creating, deleting } = this.#state.value;
    return attached === null && creating === null && !deleting && this.#context.local.state.lastId() > 0;
  }

  /** The Compactor is told first, and erases itself when it finds no store. False if it could not be told. */
  async #erase(): Promise<boolean> {
    const { owner, runtime, alarm } = this.#context;
    if (!this.#hasRemains()) return true;
    if (!(await tell(runtime, "compactor", this.#host.notifyCompactor({ owner, dueAt: 0, collectAt: 0 }))))
      return false;
    alarm.erase();
    this.#state.reset();
    this.schedule();
    return true;
  }

  /** A running writer may have been fenced without knowing it. */
  async #verified(opened: Opened): Promise<Opened> {
    if (opened.kind !== "open") return opened;
    try {
      await opened.writer.flusher.refresh();
      return opened;
    } catch (error) {
      if (!hasCode(error, "fenced")) throw error;
      return this.#open();
    }
  }

  async #start(committer: Committer): Promise<Opened> {
    const context = this.#context;
    this.#last = undefined;
    const image = await withReload(
      () => committer.manifest.id,
      async () => (await committer.refresh()).id,
      () => context.model.loadImage(openSnapshot(context, committer.manifest)),
    );
    await context.local.sync();
    const writer: Writer = new Writer(context, this.#state, committer, image, {
      changed: () => this.#changed(writer),
      stalled: () => upkeep.stalled(),
      owed: () => this.#owed(),
      logged: () => this.feed?.logged(),
      isNews: (snapshot) => upkeep.isNews(snapshot),
      hasFlushSubscribers: () => this.broadcaster.flushSubscribers().length > 0,
      ended: (error) => this.#ended(writer, error),
    });
    const upkeep: Upkeep = new Upkeep(context, this.#state, writer, (notice) =>
      this.#host.notifyCompactor(notice),
    );
    try {
      await writer.replay();
      if (writer.buffer.epoch >= writer.manifest.flushedEpoch + EPOCH_WINDOW) await writer.flush();
      writer.checkOpen();
    } catch (error) {
      writer.end(new Restarted(error));
      throw error;
    }
    const feed = new Feed(context, this.#state, writer, () => this.broadcaster.expire());
    this.#running = { writer, upkeep, feed };
    feed.wake();
    this.#announced = -1;
    if (this.#state.value.notifyDue || writer.dueAt !== null || upkeep.dueAt !== null) this.#changed(writer);
    else this.#announce(writer);
    writer.flusher.start();
    if (this.#missedCommit) this.refresh();
    return { kind: "open", writer };
  }

  async #resume(writer: Writer): Promise<void> {
    if (!this.#state.value.draining) return;
    await writer.flusher.commit(() => ({ status: "active" }));
    this.#state.update({ draining: false });
    this.schedule();
  }

  #changed(writer: Writer): void {
    if (this.#running?.writer !== writer) return;
    this.#announce(writer);
    this.schedule();
    if (!this.#state.value.notifyDue) return;
    void this.#running.upkeep.notify().then(() => this.writer === writer && this.schedule());
  }

  #announce({ manifest }: Writer): void {
    if (manifest.flushedEpoch !== this.#announced) this.broadcaster.announce(manifest);
    this.#announced = manifest.flushedEpoch;
  }

  #ended(writer: Writer, error: MillraceError): void {
    const { runtime, alarm } = this.#context;
    const wasRunning = this.#running?.writer === writer;
    if (wasRunning) this.#running = undefined;
    const { code, message: reason, cause } = error;
    runtime.log("warn", "writer_ended", { code, reason, ...(cause ? { cause: messageOf(cause) } : {}) });
    if (code === "fenced") {
      this.broadcaster.closeAll(CLOSE_CODES.fenced, "the store is fenced");
      forgetCopy(this.#state);
    }
    // The next start finds out whether the WAL can still be flushed from here. A start that fails has its own backoff.
    if (wasRunning) alarm.by(runtime.now() + GUARD_MS);
  }
}
