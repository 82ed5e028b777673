import type { Receipt } from "../base/api.ts";
import { hasCode, invalidRequest, MillraceError } from "../base/errors.ts";
import { LIMITS, MiB } from "../base/limits.ts";
import type { CallOptions } from "./connection.ts";
import type { WriteReceipt } from "./write-handle.ts";

export interface ProducerOptions extends CallOptions {
  /** Default: 1,000. */
  batchRecords?: number;
  /** Of JSON text. Default: 1 MiB. */
  batchBytes?: number;
  /** How long a record waits for company. Default: 10. */
  lingerMs?: number;
  /** Of JSON text that is not acknowledged yet. Default: 32 MiB. */
  maxBufferBytes?: number;
}

/** The receipt of a record's batch, and the record's place in it. */
export type Sent = WriteReceipt & { index: number };

interface Pending {
  text: string;
  resolve(sent: Sent): void;
  reject(error: unknown): void;
}

/** About what a record's promise takes. */
const OVERHEAD_BYTES = 100;
const sizeOf = ({ text }: Pick<Pending, "text">): number => text.length + OVERHEAD_BYTES;

/**
 * Batches records and writes them in order, one batch at a time.
 *
 * @example
 * for (const record of records) {
 *   await producer.ready();
 *   producer.send(record).catch(report);
 * }
 * await producer.close();
 */
export class Producer<Record> {
  readonly #write: (texts: string[]) => Promise<Receipt>;
  readonly #textOf: (record: Record) => string;
  readonly #limits: Required<Omit<ProducerOptions, "signal">>;
  #queue: Pending[] = [];
  #bytes = 0;
  #taken = 0;
  #settled = 0;
  /** Records through this count go without lingering. */
  #urgent = 0;
  #running = false;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #progress = Promise.withResolvers<void>();
  #closed = false;
  #failure: { error: unknown } | undefined;

  constructor(
    write: (texts: string[]) => Promise<Receipt>,
    textOf: (record: Record) => string,
    options: ProducerOptions,
  ) {
    const { batchRecords = 1000, batchBytes = MiB, lingerMs = 10, maxBufferBytes = 32 * MiB } = options;
    if (
      !(
        batchRecords >= 1 &&
        batchRecords <= LIMITS.recordsPerWrite &&
        batchBytes >= 1 &&
        maxBufferBytes >= 1 &&
        lingerMs >= 0
      )
    ) {
      throw new RangeError(
        `a producer's sizes start at 1, and batchRecords ends at ${LIMITS.recordsPerWrite}`,
      );
    }
    this.#write = write;
    this.#textOf = textOf;
    this.#limits = { batchRecords, batchBytes, lingerMs, maxBufferBytes };
  }

  /** Resolves when the record is durable. With the buffer full it fails with `backpressure`: await `ready` first. */
  send(record: Record): Promise<Sent> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure.error;
      if (this.#closed) throw invalidRequest("the producer is closed");
      if (this.#isFull)
        throw new MillraceError("backpressure", "the producer's buffer is full; await ready() before send()");
      const pending = { text: this.#textOf(record), resolve, reject };
      this.#queue.push(pending);
      this.#bytes += sizeOf(pending);
      this.#taken++;
      this.#schedule();
    });
  }

  /** Resolves when `send` has room. */
  async ready(): Promise<void> {
    while (this.#isFull) await this.#progress.promise;
    if (this.#failure) throw this.#failure.error;
  }

  /** Resolves when each record so far is durable, or has been refused on its own promise. */
  async flush(): Promise<void> {
    const through = this.#taken;
    this.#urgent = through;
    this.#schedule();
    while (this.#settled < through) await this.#progress.promise;
    if (this.#failure) throw this.#failure.error;
  }

  close(): Promise<void> {
    this.#closed = true;
    return this.flush();
  }

  get #isFull(): boolean {
    return this.#bytes >= this.#limits.maxBufferBytes;
  }

  #schedule(): void {
    const { batchRecords, batchBytes, lingerMs } = this.#limits;
    if (this.#running || this.#queue.length === 0) return;
    const due =
      this.#urgent > this.#settled ||
      this.#queue.length >= batchRecords ||
      this.#bytes >= batchBytes ||
      this.#isFull;
    if (due) void this.#sendBatch();
    else this.#timer ??= setTimeout(() => void this.#sendBatch(), lingerMs);
  }

  /** Never rejects: each error goes to the promises of the records that it concerns. */
  async #sendBatch(): Promise<void> {
    const { batchRecords, batchBytes } = this.#limits;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#running = true;
    let bytes = 0;
    const end = this.#queue.findIndex(({ text }, at) => {
      bytes += text.length;
      return at === batchRecords || (at > 0 && bytes > batchBytes);
    });
    const parts = [this.#queue.splice(0, end === -1 ? this.#queue.length : end)];
    try {
      for (let part = parts[0]; part; part = parts[0]) parts.splice(0, 1, ...(await this.#sendPart(part)));
    } catch (error) {
      // The batch may or may not be stored, so no later record can be put in order after it.
      this.#failure = { error };
      this.#settle([...parts.flat(), ...this.#queue.splice(0)], ({ reject }) => reject(error));
    }
    this.#running = false;
    this.#schedule();
  }

  /** Returns what must be sent in its place. Each is smaller, so the splitting ends. */
  async #sendPart(part: Pending[]): Promise<Pending[][]> {
    try {
      const receipt = await this.#write(part.map(({ text }) => text));
      this.#settle(part, ({ resolve }, index) => resolve({ ...receipt, index }));
      return [];
    } catch (error) {
      if (!hasCode(error, "invalid_record", "condition_failed", "too_large", "limit_exceeded")) throw error;
      if (part.length === 1) {
        this.#settle(part, ({ reject }) => reject(error));
        return [];
      }
      // The suspect goes alone, after its elders: it may have been refused only for sharing their write.
      const at = Math.min((error as MillraceError).context.index ?? part.length >> 1, part.length - 1);
      return [part.slice(0, at), part.slice(at, at + 1), part.slice(at + 1)].filter(
        ({ length }) => length > 0,
      );
    }
  }

  #settle(records: Pending[], settle: (record: Pending, index: number) => void): void {
    records.forEach(settle);
    for (const record of records) this.#bytes -= sizeOf(record);
    this.#settled += records.length;
    this.#progress.resolve();
    this.#progress = Promise.withResolvers();
  }
}
