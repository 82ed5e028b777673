import { CLOSE_CODES, type StoreEvent, type SubscribeOptions } from "../../base/api.ts";
import { hasCode, messageOf } from "../../base/errors.ts";
import { Lease } from "../../base/lease.ts";
import { KiB, MiB } from "../../base/limits.ts";
import { rowBefore } from "../lifecycle/history.ts";
import type { State } from "../lifecycle/writer-state.ts";
import type { Writer } from "../write/writer.ts";
import type { WriterContext } from "../writer-context.ts";
import type { Position, Subscriber } from "./subscribers.ts";
import { notRetained, type Span, spansAfter, writeEvent } from "./write-events.ts";

/** What all of a store's readers together may have been sent and not acknowledged, and the bounds on each one's part. */
const ALL_WINDOWS_BYTES = 16 * MiB;
const MAX_WINDOW_BYTES = MiB;
const MIN_WINDOW_BYTES = 4 * KiB;
/** A window is kept as this many steps, since a socket's attachment is small. */
const WINDOW_STEPS = 16;
const MAX_EVENT_BYTES = 64 * KiB;
/** After sending this much, the feed lets writes in. */
const TURN_BYTES = 512 * KiB;
/** What a byte of payload can become: the records' texts, and the event that joins them. */
const SHOWN_BYTES = 6;
const MEMORY_RETRY_MS = 100;

/**
 * Sends each reader of `level=durable` what the WAL holds beyond its position. It queues nothing: a reader that
 * is behind waits for its own acknowledgements, and the WAL is the queue. The output gate holds each event until
 * the rows that it was read from are confirmed.
 */
export class Feed {
  readonly #context: WriterContext;
  readonly #state: State;
  readonly #writer: Writer;
  readonly #subscribers: () => Subscriber[];
  /** A row before each reader's next write. Not kept with the socket, since another writer may number rows anew. */
  readonly #rows = new WeakMap<Subscriber, number>();
  readonly #start: { epoch: number; row: number };
  #isDue = false;
  #hasReaders = true;

  /** For a writer that has replayed its WAL, and taken no write yet. */
  constructor(context: WriterContext, state: State, writer: Writer, subscribers: () => Subscriber[]) {
    this.#context = context;
    this.#state = state;
    this.#writer = writer;
    this.#subscribers = subscribers;
    const row = Math.max(writer.manifest.walPosition, context.local.wal.lastId());
    this.#start = { epoch: writer.watermarks.marks.durable, row };
  }

  /** The first messages of a subscription, and the epoch that they bring it to. */
  static greet(
    writer: Writer | undefined,
    { from, manifestId }: SubscribeOptions,
  ): { messages: StoreEvent[]; epoch: number } {
    const at = { flushed: writer?.manifest.flushedEpoch ?? 0, manifestId: writer?.manifest.id ?? 0 };
    const durable = writer?.watermarks.marks.durable ?? 0;
    const hello: StoreEvent = { type: "hello", ...at, durable };
    const isOfAnother = manifestId && manifestId < (writer?.manifest.storeId ?? Infinity);
    if (!isOfAnother && (from ?? 0) <= (writer?.buffer.epoch ?? 0))
      return { messages: [hello], epoch: from ?? durable };
    return { messages: [hello, { type: "resync", ...at }], epoch: at.flushed };
  }

  /** A reader has come, or has acknowledged. */
  wake(): void {
    this.#hasReaders = true;
    this.logged();
  }

  /** On a timer, so that the writers' answers leave first. */
  logged(delayMs = 0): void {
    if (this.#isDue || !this.#hasReaders) return;
    this.#isDue = true;
    this.#context.runtime.timer(delayMs, () => {
      this.#isDue = false;
      if (this.#writer.isOpen) this.#turn();
    });
  }

  /** The event of one write, which may have been too large to send. */
  async event(epoch: number): Promise<string> {
    const { local, model } = this.#context;
    const writer = this.#writer;
    await writer.watermarks.reach("durable", epoch);
    const read = (): Span => {
      writer.checkOpen();
      const row = rowBefore(this.#state.value, writer.manifest, epoch - 1);
      const [span] = row === undefined ? [] : spansAfter(local.wal, row, epoch - 1, 0);
      if (span === undefined) throw notRetained(epoch);
      return span;
    };
    // It is read again after the wait, so that it holds nothing meanwhile.
    const bytes = Math.min(40 * MiB, (1 + SHOWN_BYTES) * read().bytes);
    return new Lease(this.#context).during(async (lease) => {
      await lease.reserve(bytes);
      return writeEvent(model, read(), writer.manifest.id);
    });
  }

  #turn(): void {
    const readers = this.#subscribers().filter(({ position }) => position.level === "durable");
    this.#hasReaders = readers.length > 0;
    const windowBytes = Math.max(
      MIN_WINDOW_BYTES,
      Math.min(MAX_WINDOW_BYTES, ALL_WINDOWS_BYTES / readers.length),
    );
    for (const reader of readers) if (!this.#canGoOn(reader.position.epoch)) this.#resync(reader);
    const { durable } = this.#writer.watermarks.marks;
    const ready = readers.filter(
      ({ position }) => position.epoch < durable && sentBytes(position) < windowBytes,
    );
    const groups = Map.groupBy(ready, ({ position }) => position.epoch);
    let left = TURN_BYTES;
    // Those who are furthest on go first, so that one who catches up does not delay them.
    for (const [epoch, group] of [...groups].sort(([a], [b]) => b - a)) {
      const lease = new Lease(this.#context);
      try {
        if (left > 0) left -= this.#send(group, epoch, windowBytes, lease);
      } catch (error) {
        if (hasCode(error, "backpressure")) {
          this.logged(MEMORY_RETRY_MS);
          return;
        }
        this.#context.runtime.log("error", "live_events_failed", { epoch, error: messageOf(error) });
        // Where the rows are damaged but flushed, R2 has the writes.
        for (const reader of group) {
          if (reader.position.epoch < this.#writer.manifest.flushedEpoch) this.#resync(reader);
          else reader.close(CLOSE_CODES.failed, "the next write could not be read");
        }
      } finally {
        lease.release();
      }
    }
    if (ready.length > 0) this.logged();
  }

  /** Sends readers who are all at `epoch` one turn's worth. Returns the bytes read. */
  #send(group: Subscriber[], epoch: number, windowBytes: number, lease: Lease): number {
    const { local, model } = this.#context;
    const { manifest } = this.#writer;
    const known = group.map((reader) => this.#rows.get(reader) ?? 0);
    const row = known.reduce(
      (most, one) => Math.max(most, one),
      Math.max(
        rowBefore(this.#state.value, manifest, epoch) as number,
        epoch >= this.#start.epoch ? this.#start.row : 0,
      ),
    );
    let readers = group;
    let bytes = 0;
    let last: Span | undefined;
    for (last of spansAfter(local.wal, row, epoch, Math.min(MAX_EVENT_BYTES, windowBytes))) {
      const whole = last.bytes <= 2 * windowBytes;
      lease.hold(Math.max(0, (whole ? SHOWN_BYTES * last.bytes : 0) - lease.bytes));
      const text = writeEvent(model, last, manifest.id, whole);
      for (const reader of readers) {
        reader.send(text);
        reader.position = advanced(reader.position, last.through, text.length, windowBytes);
        this.#rows.set(reader, last.row);
      }
      readers = readers.filter(({ position }) => sentBytes(position) < windowBytes);
      bytes += last.bytes + text.length;
      if (readers.length === 0 || bytes >= TURN_BYTES) break;
    }
    if (last === undefined) throw notRetained(epoch + 1);
    return bytes;
  }

  /** False if the next write is no longer kept, or if the reader has seen one that the store has lost. */
  #canGoOn(epoch: number): boolean {
    const { manifest, buffer } = this.#writer;
    const isLost = [...manifest.lost, ...buffer.lost].some(
      ([after, through]) => after < epoch && epoch < through,
    );
    return !isLost && epoch <= buffer.epoch && rowBefore(this.#state.value, manifest, epoch) !== undefined;
  }

  #resync(reader: Subscriber): void {
    const { flushedEpoch: flushed, id: manifestId } = this.#writer.manifest;
    reader.send(JSON.stringify({ type: "resync", flushed, manifestId }));
    reader.position = { ...reader.position, epoch: flushed };
    this.#rows.delete(reader);
  }
}

function sentBytes({ window = [] }: Position): number {
  return window.reduce((sum, [, bytes]) => sum + bytes, 0);
}

function advanced(position: Position, epoch: number, bytes: number, windowBytes: number): Position {
  const { window = [] } = position;
  const [, last = windowBytes] = window.at(-1) ?? [];
  const isFull = last >= windowBytes / WINDOW_STEPS && window.length < 2 * WINDOW_STEPS;
  return {
    ...position,
    epoch,
    window: isFull ? [...window, [epoch, bytes]] : window.with(-1, [epoch, last + bytes]),
  };
}
