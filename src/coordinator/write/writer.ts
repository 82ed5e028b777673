import type { Json, JsonObject } from "../../base/api.ts";
import { backpressure, MillraceError, messageOf, unavailable } from "../../base/errors.ts";
import type { Allowance } from "../../base/memory.ts";
import { every } from "../../base/runtime.ts";
import type { Delta, View } from "../../contract/model.ts";
import { type Query, runRead } from "../../contract/reads.ts";
import { changeSettings, type Settings, withDefaults } from "../../contract/settings.ts";
import { surroundings } from "../../contract/store-context.ts";
import type { Committer } from "../../manifest/committer.ts";
import type { Manifest } from "../../manifest/format.ts";
import type { Caller } from "../../storage/connections.ts";
import { type LogEntry, type LoggedWrite, readGroups } from "../../wal/group.ts";
import { Flusher } from "../flush/flusher.ts";
import { Pace } from "../flush/pace.ts";
import { spareThrough } from "../lifecycle/history.ts";
import type { State } from "../lifecycle/writer-state.ts";
import type { WriterContext } from "../writer-context.ts";
import { checkWritable, lackOfRoom } from "./admission.ts";
import { WriteBuffer } from "./buffer.ts";
import { Reservation } from "./epochs.ts";
import { GroupCommit } from "./group-commit.ts";
import { Receipts } from "./receipts.ts";
import { RENEW_SHARE_MS, StoreShare } from "./store-share.ts";
import { Tickets } from "./tickets.ts";
import { Watermarks } from "./watermarks.ts";
import { type Accepted, MustGoAlone, Restarted, type WriteRequest } from "./write-request.ts";
import type { WriterListener } from "./writer-listener.ts";

const MAX_FROZEN = 16;

/** One instance's time as the writer of a store: it orders, applies and logs writes, until it ends. */
export class Writer {
  readonly buffer: WriteBuffer;
  readonly watermarks: Watermarks;
  readonly flusher: Flusher;
  readonly tickets: Tickets;
  readonly pace: Pace;
  readonly #context: WriterContext;
  readonly #state: State;
  readonly #committer: Committer;
  readonly #listener: WriterListener;
  readonly #receipts: Receipts;
  readonly #group: GroupCommit;
  readonly #reservation: Reservation;
  readonly #share: StoreShare;
  #replayed = false;
  #ended: MillraceError | undefined;

  constructor(
    context: WriterContext,
    state: State,
    committer: Committer,
    image: unknown,
    listener: WriterListener,
  ) {
    const { model, local, runtime } = context;
    const { flushedEpoch, walPosition, settings } = committer.manifest;
    this.#context = context;
    this.#state = state;
    this.#committer = committer;
    this.#listener = listener;
    this.#receipts = new Receipts(local.receipts);
    this.#share = new StoreShare(context);
    this.tickets = new Tickets(runtime);
    this.#reservation = new Reservation(state, local);
    const buffer = new WriteBuffer(model, image, flushedEpoch, withDefaults(model, settings));
    const watermarks = new Watermarks(runtime, flushedEpoch);
    this.buffer = buffer;
    this.watermarks = watermarks;
    this.pace = new Pace(runtime, () => buffer.settings);
    this.#group = new GroupCommit(local, runtime, Math.max(walPosition, local.wal.lastId()), {
      settings: () => buffer.settings,
      spareThrough: () => spareThrough(state.value),
      logged: (epoch) => {
        watermarks.advance("durable", Math.max(epoch, watermarks.marks.durable));
        listener.logged();
      },
      broken: (cause) => this.end(unavailable(`the WAL failed: ${messageOf(cause)}`, {}, { cause })),
    });
    this.flusher = new Flusher({
      context,
      state,
      committer,
      buffer,
      watermarks,
      pace: this.pace,
      listener,
      freeze: () => this.#freeze(),
      holdingMemory: () => every(runtime, RENEW_SHARE_MS, () => this.holdMemory()),
      isReplayed: () => this.#replayed,
      checkOpen: () => this.checkOpen(),
      end: (error) => this.end(error),
      changed: () => {
        this.holdMemory();
        listener.changed();
      },
    });
  }

  get manifest(): Manifest {
    return this.#committer.manifest;
  }

  get isOpen(): boolean {
    return this.#ended === undefined;
  }

  /** When the alarm must ring for the buffer to reach R2. */
  get dueAt(): number | null {
    const { oldest, open, settings } = this.buffer;
    if (this.flusher.retry) return this.flusher.retry.at;
    if (oldest !== open) return (oldest.since ?? 0) + settings.flushIntervalMs;
    return open.since === null ? null : this.pace.dueAt(open);
  }

  checkOpen(): void {
    if (this.#ended) throw this.#ended;
  }

  /** Rebuilds the buffer from the WAL, which the caller has confirmed. */
  async replay(): Promise<void> {
    const { model, local, runtime } = this.#context;
    const { buffer, watermarks } = this;
    // A store that owes R2 a flush starts in any case.
    if (
      local.wal.lastId() <= this.manifest.walPosition &&
      !this.#share.admitsImage(buffer.open.delta.imageBytes ?? 0)
    )
      throw backpressure("the stores that are awake in this isolate hold its memory", 5000);
    for (const { entries, freeze, position } of readGroups(local.wal, this.manifest.walPosition)) {
      let settings = buffer.settings;
      for (const entry of entries) {
        if (entry.type === "settings") settings = withDefaults(model, entry.settings);
        else if (entry.type === "skip") buffer.skip(entry.epoch, entry.at);
        else this.#keepReceipt(entry, buffer.apply(entry));
      }
      watermarks.advance("applied", buffer.epoch);
      watermarks.advance("durable", buffer.epoch);
      if (!freeze) continue;
      const frozen = buffer.open;
      buffer.freeze(position, settings);
      this.#receipts.forgetOpen();
      this.holdMemory();
      if (this.#share.isSpent) await this.flusher.flushThrough(frozen);
    }
    this.holdMemory();
    this.#replayed = true;
    const { reservedEpoch } = this.#state.value;
    if (reservedEpoch <= buffer.epoch) return;
    buffer.skip(reservedEpoch, runtime.now());
    this.#log({ type: "skip", epoch: reservedEpoch, at: runtime.now() });
    await watermarks.reach("durable", reservedEpoch);
  }

  /** Resolves once the write is durable, or, for `applied`, once its epoch can never name another. */
  async write(request: WriteRequest): Promise<Accepted> {
    let accepted: Accepted;
    try {
      accepted = this.#findReceipt(request) ?? (await this.#resolveAndApply(request));
    } catch (error) {
      // A refusal tells of earlier writes, so it waits until a crash cannot take them back.
      if (this.isOpen) await this.watermarks.reach("durable", this.buffer.epoch);
      throw error;
    }
    const { epoch } = accepted;
    if (request.wait === "applied" && this.isOpen && epoch > this.watermarks.marks.flushed) {
      if (this.#reservation.covers(epoch)) return accepted;
      await this.#reservation.extend(epoch, this.manifest.flushedEpoch);
    }
    await this.watermarks.reach("durable", epoch);
    return accepted;
  }

  view(caller?: Caller, memory?: Allowance): View<Delta, Settings> {
    const { buffer, flusher } = this;
    const { epoch, settings } = buffer;
    return {
      snapshot: caller ? flusher.snapshotFor(caller) : flusher.snapshot,
      deltas: buffer.deltasFrom(),
      epoch,
      settings,
      ...surroundings(this.#context, memory),
      source: "live",
    };
  }

  /** Runs a read on the present view, and answers when no crash can take back what it saw. */
  async read(name: string, query: Query): Promise<unknown> {
    const run = (): Promise<unknown> => runRead(this.#context, name, query, (...own) => this.view(...own));
    const [outcome] = await Promise.allSettled([this.flusher.withSnapshot(run)]);
    await this.watermarks.reach("durable", this.buffer.epoch);
    this.checkOpen();
    if (outcome.status === "rejected") throw outcome.reason;
    return outcome.value;
  }

  /** Flushes through `epoch`, or else everything. */
  async flush(epoch?: number): Promise<void> {
    const { frozen, open } = this.buffer;
    if (epoch !== undefined && epoch <= this.watermarks.marks.flushed) return;
    const holder = epoch === undefined ? undefined : frozen.find(({ through }) => through >= epoch);
    await this.flusher.flushThrough(holder ?? (open.since === null ? (frozen.at(-1) ?? open) : open));
  }

  /** Flushes what is due. While flushes fail, the open delta is left to grow. */
  async flushOwed(): Promise<void> {
    const { frozen, open } = this.buffer;
    const last = frozen.at(-1);
    const isDue = open.since !== null && this.pace.dueAt(open) <= this.#context.runtime.now();
    if (isDue && !(last && this.flusher.retry)) await this.flush();
    else if (last) await this.flusher.flushThrough(last);
  }

  /** Changes settings in the order of the writes, and resolves when that is durable. */
  async configure(change: unknown): Promise<void> {
    const { model, runtime, local } = this.#context;
    this.checkOpen();
    const settings = changeSettings(model, this.buffer.settings, change);
    if (JSON.stringify(settings) !== JSON.stringify(changeSettings(model, this.buffer.settings, {}))) {
      checkWritable(this.#state.value);
      if (this.buffer.frozen.length >= MAX_FROZEN)
        throw backpressure(`${MAX_FROZEN} deltas await a flush`, 1000);
      model.checkSettings?.(settings, this.view());
      this.#freeze([{ type: "settings", settings, at: runtime.now() }], settings);
      this.checkOpen();
      this.flusher.start();
    }
    await local.sync();
  }

  end(error: MillraceError): void {
    if (this.#ended) return;
    this.#ended = error;
    this.#group.stop();
    this.#share.hold(0, 0);
    this.#listener.ended(error);
    this.watermarks.end(error);
  }

  /** For when memory cannot be trusted: the writes so far are logged, and a new writer replays them. */
  #restart(): void {
    this.#group.commit();
    this.end(new Restarted());
  }

  async #resolveAndApply(request: WriteRequest): Promise<Accepted> {
    const { model, runtime } = this.#context;
    const { buffer, flusher } = this;
    this.#admit(request);
    const records = request.type === "records" ? model.codec.decode(request.payload) : undefined;
    if (records === undefined || !model.resolve) return this.#apply(request, records, runtime.now());
    return flusher.withSnapshot(async () => {
      const first = buffer.oldest;
      const resolving = model.resolve?.(records, flusher.snapshot, buffer.settings, buffer.deltasFrom(first));
      if (!resolving || typeof resolving === "function") {
        const now = runtime.now();
        return this.#apply(request, records, now, resolving?.(buffer.deltasFrom(first), now));
      }
      if (request.joined) {
        // If the fetch fails, it fails again for the write when that comes back.
        void Promise.allSettled([resolving]);
        throw new MustGoAlone();
      }
      const decide = await resolving;
      // Other writes came in during the fetch. From here to the apply, none can.
      const duplicate = this.#findReceipt(request);
      if (duplicate) return duplicate;
      this.#admit(request);
      const now = runtime.now();
      return this.#apply(request, records, now, decide(buffer.deltasFrom(first), now));
    });
  }

  #findReceipt(request: WriteRequest): Accepted | undefined {
    this.checkOpen();
    return request.ticket
      ? this.tickets.present(request.ticket)
      : this.#receipts.ofRetry(request, this.#context.runtime.now());
  }

  #admit({ payload, count, key }: WriteRequest): void {
    const { buffer, flusher } = this;
    const { runtime } = this.#context;
    checkWritable(this.#state.value);
    const { maxIdempotencyKeys } = buffer.settings;
    if (key !== undefined && this.#receipts.count(runtime.now()) >= maxIdempotencyKeys) {
      throw backpressure(
        `the store remembers ${maxIdempotencyKeys} idempotency keys, and none has expired`,
        1000,
      );
    }
    const refusal = lackOfRoom(this.#context, buffer, flusher, this.#share, { payload, count });
    if (refusal === undefined) return;
    if (buffer.frozen.length === 0 && buffer.open.since !== null) this.#freeze();
    flusher.start();
    this.#listener.stalled();
    throw refusal;
  }

  #apply(
    { type, payload, count, key, digest, ticket, upkeep }: WriteRequest,
    records: unknown,
    at: number,
    resolved?: Json,
  ): Accepted {
    const { buffer } = this;
    const { runtime } = this.#context;
    const write: LoggedWrite = {
      type,
      epoch: buffer.epoch + 1,
      at,
      count,
      payload,
      resolved,
      key,
      digest,
      upkeep,
    };
    let extra: JsonObject | undefined;
    try {
      extra = buffer.apply(write, records);
    } catch (error) {
      // Only a MillraceError promises that the delta is untouched.
      if (!(error instanceof MillraceError)) this.#restart();
      throw error;
    }
    const accepted = { epoch: write.epoch, count, extra, duplicate: false };
    if (ticket) this.tickets.punch(ticket, accepted);
    this.#keepReceipt(write, extra);
    write.extra = extra;
    this.pace.wrote(at);
    this.#log(write);
    runtime.count("writes_total");
    runtime.count("records_total", count);
    if (this.isOpen) {
      // In the transaction of the first write after a flush; later ones find it set.
      this.#listener.owed();
      this.holdMemory();
      if (
        buffer.openBytes >= Math.min(buffer.settings.flushBytes, this.#share.fairBytes) &&
        buffer.frozen.length < MAX_FROZEN
      ) {
        this.#freeze();
        this.flusher.start();
      }
    }
    return accepted;
  }

  #log(entry: LogEntry): void {
    this.watermarks.advance("applied", this.buffer.epoch);
    this.#group.add(entry);
  }

  #keepReceipt({ key, digest = "", at, epoch, count }: LoggedWrite, extra: JsonObject | undefined): void {
    if (key === undefined) return;
    const expiresAt = at + this.buffer.settings.idempotencyWindowSeconds * 1000;
    this.#receipts.add({ key, digest, expiresAt, epoch, count, extra });
  }

  #freeze(closing: LogEntry[] = [], settings?: Settings): void {
    const position = this.#group.freeze(closing, () => this.#receipts.freeze(this.#context.runtime.now()));
    if (this.#ended) return;
    try {
      this.buffer.freeze(position, settings);
    } catch (error) {
      this.#context.runtime.log("error", "freeze_failed", { error: messageOf(error) });
      this.#restart();
    }
    this.#listener.changed();
  }

  /** Takes, or renews, this store's share of the isolate's memory. */
  holdMemory(): void {
    const { buffer, tickets } = this;
    if (this.isOpen) this.#share.hold(buffer.bytes, (buffer.open.delta.imageBytes ?? 0) + tickets.bytes);
  }
}
