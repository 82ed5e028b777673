import type { Lease } from "../base/lease.ts";
import { KiB } from "../base/limits.ts";
import type { EncodedWrite } from "../contract/route.ts";
import { ALONE_BYTES } from "../edge/encode.ts";
import type { Encoding } from "../input/sheet-reader.ts";

/** A write that holds less is not worth counting. */
const SMALL_BYTES = 64 * KiB;

/**
 * Keeps what one write holds in the isolate's budget. Each piece is taken only once there is room for it, and
 * is counted before any other request runs. So however many writes there are, the count is at most a piece behind.
 */
export class Meter {
  readonly #lease: Lease;
  #bytes = 0;

  constructor(lease: Lease) {
    this.#lease = lease;
  }

  /** Waits for room for `bytes` more, runs `work`, and then counts what `held` gives in place of all before. */
  async step<T>(bytes: number, work: () => T, held: (result: T) => number): Promise<T> {
    const room = Math.min(bytes, ALONE_BYTES - this.#bytes);
    if (this.#bytes + room > SMALL_BYTES) {
      await this.#lease.reserve(room);
      this.#bytes += room;
    }
    const result = work();
    this.count(held(result));
    return result;
  }

  /** All of a body, which stays counted. */
  async gather(
    body: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  ): Promise<{ pieces: Uint8Array[]; bytes: number }> {
    const all = { pieces: [] as Uint8Array[], bytes: 0 };
    for await (const piece of body) {
      all.bytes += piece.length;
      await this.step(
        piece.length,
        () => all.pieces.push(piece),
        () => all.bytes,
      );
    }
    return all;
  }

  count(bytes: number): void {
    const counted = bytes > SMALL_BYTES ? Math.min(bytes, ALONE_BYTES) : 0;
    if (counted !== this.#bytes) this.#lease.settle(this.#lease.bytes + counted - this.#bytes);
    this.#bytes = counted;
  }

  /** From here on, only the payload is held. */
  finish(encoding: Encoding): Promise<EncodedWrite> {
    return this.step(
      encoding.finishBytes,
      () => encoding.finish(),
      ({ payload }) => payload.length,
    );
  }
}
