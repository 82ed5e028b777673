import { backpressure } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";

/** Bounds the calls of one kind that are in progress in a store, so that they leave room for the other kinds. */
export class Crowd {
  readonly #who: string;
  #count = 0;

  constructor(who: string) {
    this.#who = who;
  }

  async join<T>(call: () => Promise<T>): Promise<T> {
    if (this.#count >= LIMITS.waiters)
      throw backpressure(`this store already has ${LIMITS.waiters} ${this.#who}`, 1000);
    this.#count++;
    try {
      return await call();
    } finally {
      this.#count--;
    }
  }
}
