import { type JsonObject, type Level, type Progress, type Receipt, reaches } from "../base/api.ts";
import { unavailable } from "../base/errors.ts";
import { DEFAULT_WAIT_MS } from "../base/limits.ts";
import type { CallOptions, Connection } from "./connection.ts";

/** The receipt, with what the model adds to it, such as a log's `firstOffset`. */
export type WriteReceipt = Receipt & Partial<JsonObject>;

export interface HandleWaitOptions extends CallOptions {
  /** Default: ten minutes. After it the wait fails with `unavailable`; the write itself stands. */
  timeoutMs?: number;
}

/**
 * A write that has been sent. Awaiting it waits for the level that it was sent with.
 *
 * @example
 * const handle = store.write({ key: "a", value: 1 });
 * console.log(await handle.epoch());
 * await handle.wait("flushed");
 */
export class WriteHandle implements Promise<WriteReceipt> {
  readonly [Symbol.toStringTag] = "WriteHandle";
  readonly #connection: Connection;
  readonly #path: string;
  readonly #sent: Promise<Receipt>;
  readonly #options: HandleWaitOptions & { wait?: Level };

  constructor(
    connection: Connection,
    path: string,
    sent: Promise<Receipt>,
    options: HandleWaitOptions & { wait?: Level },
  ) {
    this.#connection = connection;
    this.#path = path;
    this.#sent = sent;
    this.#options = options;
  }

  async epoch(): Promise<number> {
    return (await this.#sent).epoch;
  }

  /** Resolves once the write has reached `level`. It does not force a flush. */
  async wait(
    level: Level = "durable",
    { signal, timeoutMs = 600_000 }: HandleWaitOptions = this.#options,
  ): Promise<WriteReceipt> {
    const receipt = await this.#sent;
    const deadline = Date.now() + timeoutMs;
    let progress: Progress = receipt;
    while (!reaches(progress.level, level)) {
      const query = { wait: level, timeoutMs: Math.max(0, Math.min(DEFAULT_WAIT_MS, deadline - Date.now())) };
      progress = JSON.parse(
        await this.#connection.request("GET", `${this.#path}/epochs/${receipt.epoch}`, { query, signal }),
      );
      if (query.timeoutMs === 0 && !reaches(progress.level, level)) {
        throw unavailable(
          `write ${receipt.epoch} is ${progress.level}, and not ${level} after ${timeoutMs} ms`,
        );
      }
    }
    return { ...receipt, ...progress };
  }

  // biome-ignore lint/suspicious/noThenProperty: otherwise `await store.write(…)` would wait for nothing
  then<A = WriteReceipt, B = never>(
    resolved?: ((receipt: WriteReceipt) => A | PromiseLike<A>) | null,
    rejected?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.wait(this.#options.wait).then(resolved, rejected);
  }

  catch<B = never>(rejected?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<WriteReceipt | B> {
    return this.then(null, rejected);
  }

  finally(settled?: (() => void) | null): Promise<WriteReceipt> {
    return this.then().finally(settled);
  }
}
