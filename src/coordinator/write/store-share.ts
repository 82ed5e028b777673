import type { Memory, Share } from "../../base/memory.ts";
import type { Runtime } from "../../base/runtime.ts";
import type { WriterContext } from "../writer-context.ts";

/** An object that has had nothing to do for 10 s is out of memory. A timer to renew its share would keep it in. */
const LIFETIME_MS = 12_000;
export const RENEW_SHARE_MS = 5000;

/** One store's part of the isolate's memory: its buffer, and its model's image. */
export class StoreShare {
  readonly #memory: Memory;
  readonly #runtime: Runtime;
  readonly #buffer: Share;
  readonly #image: Share;

  constructor({ memory, runtime, owner }: WriterContext) {
    this.#memory = memory;
    this.#runtime = runtime;
    this.#buffer = memory.shareOf(owner, "buffer");
    this.#image = memory.shareOf(owner, "image");
  }

  hold(bufferBytes: number, imageBytes: number): void {
    const until = this.#runtime.now() + LIFETIME_MS;
    this.#memory.set(this.#buffer, bufferBytes, until);
    this.#memory.set(this.#image, imageBytes, until);
  }

  /** The last quarter is kept for stores that hold little, so that busy ones cannot starve them. */
  admits(bytes: number): boolean {
    const keptBytes = this.#buffer.bytes < this.fairBytes ? 0 : this.#memory.mostFor("buffer") / 4;
    return this.#memory.fits(this.#buffer, bytes + keptBytes, this.#runtime.now());
  }

  /** Asked before the image is first held. */
  admitsImage(bytes: number): boolean {
    return this.#memory.fits(this.#image, bytes, this.#runtime.now()) || this.#memory.usedBy("image") === 0;
  }

  /** The size at which an open delta should be frozen, to leave room for the others. */
  get fairBytes(): number {
    return this.#memory.mostFor("buffer") / 3 / Math.max(1, this.#memory.holdersOf("buffer"));
  }

  get isSpent(): boolean {
    return !this.#memory.fits(this.#buffer, 1, this.#runtime.now());
  }
}
