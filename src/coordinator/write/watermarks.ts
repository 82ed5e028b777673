import type { Level } from "../../base/api.ts";
import { assert } from "../../base/errors.ts";
import type { Runtime } from "../../base/runtime.ts";

interface Waiter {
  epoch: number;
  resolve(reached: boolean): void;
  reject(error: Error): void;
  cancel?: () => void;
}

/**
 * applied ≥ durable ≥ flushed, and those who wait on each. A write counts as durable here once it is in the
 * WAL: the output gate keeps anyone from hearing so until the WAL is confirmed.
 */
export class Watermarks {
  readonly #runtime: Runtime;
  readonly #marks: Record<Level, number>;
  readonly #waiters: Record<Level, Set<Waiter>> = {
    applied: new Set(),
    durable: new Set(),
    flushed: new Set(),
  };
  /** No waiter is for an epoch below this, so a crowd that waits for a later one costs a write nothing. */
  readonly #soonest: Record<Level, number> = { applied: 0, durable: 0, flushed: 0 };
  #ended: Error | undefined;

  constructor(runtime: Runtime, epoch: number) {
    this.#runtime = runtime;
    this.#marks = { applied: epoch, durable: epoch, flushed: epoch };
  }

  get marks(): Readonly<Record<Level, number>> {
    return this.#marks;
  }

  levelOf(epoch: number): Level {
    return epoch <= this.#marks.flushed ? "flushed" : epoch <= this.#marks.durable ? "durable" : "applied";
  }

  advance(level: Level, epoch: number): void {
    const marks = this.#marks;
    assert(epoch >= marks[level], "a watermark never moves back");
    marks[level] = epoch;
    assert(marks.applied >= marks.durable && marks.durable >= marks.flushed, "applied ≥ durable ≥ flushed");
    if (epoch < this.#soonest[level]) return;
    this.#soonest[level] = Infinity;
    for (const waiter of this.#waiters[level]) {
      if (waiter.epoch > epoch) {
        this.#soonest[level] = Math.min(this.#soonest[level], waiter.epoch);
        continue;
      }
      this.#waiters[level].delete(waiter);
      waiter.cancel?.();
      waiter.resolve(true);
    }
  }

  /** True once `level` has reached `epoch`; false after `timeoutMs`. */
  reach(level: Level, epoch: number, timeoutMs?: number): Promise<boolean> {
    if (this.#marks[level] >= epoch) return Promise.resolve(true);
    if (this.#ended) return Promise.reject(this.#ended);
    const waiters = this.#waiters[level];
    return new Promise((resolve, reject) => {
      const waiter: Waiter = { epoch, resolve, reject };
      if (timeoutMs !== undefined) {
        waiter.cancel = this.#runtime.timer(timeoutMs, () => {
          waiters.delete(waiter);
          resolve(false);
        });
      }
      waiters.add(waiter);
      this.#soonest[level] = Math.min(this.#soonest[level], epoch);
    });
  }

  /** Wakes every waiter, present and future, with `error`. */
  end(error: Error): void {
    this.#ended ??= error;
    for (const waiters of Object.values(this.#waiters)) {
      for (const waiter of waiters) {
        waiter.cancel?.();
        waiter.reject(error);
      }
      waiters.clear();
    }
  }
}
