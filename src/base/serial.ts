import { backpressure } from "./errors.ts";

const MAX_WAITING = 1000;

/** Runs tasks one at a time, in the order given. */
export class Serial {
  #tail: Promise<unknown> = Promise.resolve();
  #waiting = 0;

  run<T>(task: () => Promise<T>): Promise<T> {
    if (this.#waiting >= MAX_WAITING) {
      const detail = `${MAX_WAITING} operations are already waiting on this store`;
      return Promise.reject(backpressure(detail, 1000));
    }
    this.#waiting++;
    const result = this.#tail.then(task).finally(() => this.#waiting--);
    this.#tail = Promise.allSettled([result]);
    return result;
  }
}

/** Lets all who ask while a task is running share that run. */
export class SingleFlight<T> {
  #running: Promise<T> | undefined;

  get busy(): boolean {
    return this.#running !== undefined;
  }

  run(task: () => Promise<T>): Promise<T> {
    this.#running ??= task().finally(() => {
      this.#running = undefined;
    });
    return this.#running;
  }
}
