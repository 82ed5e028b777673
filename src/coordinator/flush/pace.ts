import { MiB } from "../../base/limits.ts";
import type { Runtime } from "../../base/runtime.ts";
import type { EngineSettings } from "../../contract/settings.ts";
import type { OpenDelta } from "../write/buffer.ts";

/** A delta that has grown past this is no longer held back. */
const FEW_BYTES = MiB;
/** A pause of this many intervals is a rest. */
const REST_INTERVALS = 5;
const SLOWDOWN = 4;

/**
 * When the open delta is due. While writes trickle and nobody looks at flushed data, each flush holds the next
 * one back for longer. It says so in its manifest, so that a reader of R2 alone knows to ask for a flush.
 */
export class Pace {
  readonly #runtime: Runtime;
  readonly #settings: () => EngineSettings;
  #heldUntil = 0;
  #lookedAt = -Infinity;
  #wroteAt = -Infinity;
  /** When the first write after the last rest came. */
  #wokeAt = 0;

  constructor(runtime: Runtime, settings: () => EngineSettings) {
    this.#runtime = runtime;
    this.#settings = settings;
  }

  wrote(at: number): void {
    if (at - this.#wroteAt >= REST_INTERVALS * this.#settings().flushIntervalMs) {
      this.#wokeAt = at;
      this.#heldUntil = 0;
    }
    this.#wroteAt = at;
  }

  look(): void {
    this.#lookedAt = this.#runtime.now();
    this.#heldUntil = 0;
  }

  dueAt({ since, loggedBytes }: OpenDelta): number {
    const { flushIntervalMs, maxFlushIntervalMs } = this.#settings();
    const isHeld = maxFlushIntervalMs !== undefined && loggedBytes < FEW_BYTES;
    return Math.max((since ?? 0) + flushIntervalMs, isHeld ? this.#heldUntil : 0);
  }

  /** The time until which writes may wait, after the flush of `flushed`. Undefined: they keep the usual pace. */
  hold({ since, loggedBytes }: OpenDelta): number | undefined {
    const { flushIntervalMs, maxFlushIntervalMs = 0 } = this.#settings();
    const now = this.#runtime.now();
    const spanMs = now - Math.max(since ?? now, this.#wokeAt);
    const holdMs = Math.min(maxFlushIntervalMs, SLOWDOWN * spanMs);
    const isTrickle =
      this.#wroteAt - this.#wokeAt >= flushIntervalMs / 2 &&
      loggedBytes * flushIntervalMs * SLOWDOWN < FEW_BYTES * spanMs;
    if (!isTrickle || holdMs <= flushIntervalMs || now < this.#lookedAt + maxFlushIntervalMs)
      return undefined;
    return now + holdMs;
  }

  /** A manifest with this writer's `hold` has been committed. */
  committed(heldUntil: number | undefined): void {
    const { maxFlushIntervalMs = 0 } = this.#settings();
    // Somebody may have looked since the hold was chosen.
    this.#heldUntil = (heldUntil ?? 0) > this.#lookedAt + maxFlushIntervalMs ? (heldUntil ?? 0) : 0;
  }
}
