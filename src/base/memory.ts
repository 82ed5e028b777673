// The one budget of an isolate's memory.
//
// A request can be cancelled and an object reset at any `await`, and then nothing is given back. So a share
// of the budget lapses unless its holder renews it.
import { MiB } from "./limits.ts";
import { SMALL_BYTES, type Waiter, WaitingLine } from "./waiting-line.ts";

export { SMALL_BYTES };

/** Of the 100 MB that an isolate may reach, the rest is for code and for what is too small to count. */
export const MEMORY_BYTES = 68 * MiB;
/** More shares of work than this, holding or waiting, are a crowd. One request may have several. */
const CROWD = 16;
const CONTENDED_MS = 1000;
const IDLE_MS = 2000;
/** How late a timer may be, in an isolate that is never idle. */
const LATEST_MS = 5000;

/**
 * For each use: the part of the budget that all its shares may have, and how full the whole may be when one
 * grows. Work stops first, so that what it has made can be buffered and compacted. A flush frees memory, so
 * it waits only for other flushes, and the last tenth is kept for it.
 */
const USES = {
  work: { own: 0.68, whole: 0.85 },
  image: { own: 0.45, whole: 0.85 },
  /** A write that has reached its Coordinator. For a moment it takes the room to be decoded in, too. */
  arrival: { own: 0.5, whole: 0.94 },
  /** What a read gave, until its client has taken it. */
  answer: { own: 0.5, whole: 0.9 },
  buffer: { own: 0.62, whole: 0.9 },
  compaction: { own: 0.5, whole: 0.9 },
  flush: { own: 1, whole: 1 },
};

export type Use = keyof typeof USES;

/** The memory of one read or request. All of it is given back when that ends, however it ends. */
export interface Allowance {
  /** Takes `bytes` more, or throws `backpressure`. A negative number gives memory back. */
  hold(bytes: number): void;
  /** As `hold`, but it waits some seconds for room. Hold little meanwhile: others may be waiting too. */
  reserve(bytes: number): Promise<void>;
}

export interface Share extends Waiter {
  readonly use: Use;
  readonly name?: string;
  /** When it lapses. */
  until: number;
}

export class Memory {
  readonly limitBytes: number;
  /** It has whatever no share holds. */
  readonly #cache: { limitTo(bytes: number): void } | undefined;
  readonly #shares = new Set<Share>();
  readonly #named = new Map<string, Share>();
  readonly #used: Record<Use, number> = {
    work: 0,
    image: 0,
    arrival: 0,
    answer: 0,
    buffer: 0,
    compaction: 0,
    flush: 0,
  };
  readonly #holders: Record<Use, number> = { ...this.#used };
  #usedBytes = 0;
  readonly line = new WaitingLine<Share>({
    busyBytes: () => this.#used.work + this.#used.arrival,
    competes: ({ use }, bytes) => use === "work" || this.#hasOwnRoom(use, bytes),
    wouldFit: (share, bytes, freed) =>
      (share.use !== "work" || this.#hasOwnRoom("work", bytes - freed)) &&
      this.#used.work + this.#used.arrival + this.lastingBytes + bytes - freed <=
        this.#wholeFor(share, freed),
  });
  #sweepAt = Infinity;
  #refusedAt = -Infinity;
  #activeAt = -Infinity;
  #rungAt = -Infinity;

  constructor(limitBytes: number = MEMORY_BYTES, cache?: { limitTo(bytes: number): void }) {
    this.limitBytes = limitBytes;
    this.#cache = cache;
  }

  /** A new share for `owner`. The one that an earlier instance of the owner left behind is dropped. */
  shareOf(owner: string, use: Use): Share {
    const name = `${use} ${owner}`;
    const old = this.#named.get(name);
    if (old) this.set(old, 0, 0);
    return { use, bytes: 0, until: 0, name };
  }

  get freeBytes(): number {
    return this.limitBytes - this.#usedBytes;
  }

  /** What no wait is sure to free: images stay, and a buffer's flush may not be due for a minute. */
  get lastingBytes(): number {
    return this.#used.image + this.#used.buffer;
  }

  /** The most that one share of work can have, once the others have ended. In a crowd they never all have. */
  get reachableBytes(): number {
    return Math.min(this.mostFor("work"), this.#wholeFor({ use: "work", bytes: 0 }) - this.lastingBytes);
  }

  usedBy(use: Use): number {
    return this.#used[use];
  }

  holdersOf(use: Use): number {
    return this.#holders[use];
  }

  mostFor(use: Use): number {
    return Math.floor(this.limitBytes * USES[use].own);
  }

  /** Whether others need the memory that a stalled client is keeping in use. */
  isContended(now: number): boolean {
    return now < this.#refusedAt + CONTENDED_MS || this.#used.work > this.mostFor("work") / 3;
  }

  /** Whether `share` can grow by `bytes` now, while `roomBytes` of its use's part are free. */
  fits(share: Share, bytes: number, now: number, roomBytes = bytes): boolean {
    const lapsedAt = this.#lapsedAt(share, now);
    if (lapsedAt >= this.#sweepAt) this.#sweep(lapsedAt);
    if (bytes <= 0 || this.#fits(share, bytes, roomBytes, now)) return true;
    this.#refusedAt = now;
    return false;
  }

  /** Records what `share` holds, whether or not that fits. */
  set(share: Share, bytes: number, until: number): void {
    const counted = this.#shares.has(share);
    const grown = bytes - (counted ? share.bytes : 0);
    this.#used[share.use] += grown;
    this.#usedBytes += grown;
    share.bytes = bytes;
    share.until = until;
    if (bytes > 0) this.#sweepAt = Math.min(this.#sweepAt, until);
    if (bytes > 0 !== counted) this.#count(share, bytes > 0);
    // Work counts what it keeps, and not the copies that it makes on the way. The room to decode is an estimate.
    if (grown !== 0) this.#cache?.limitTo(this.freeBytes - this.#used.work / 2 - this.#used.arrival / 4);
  }

  /** A timer that was due at `dueAt` has rung, and so have all that were due before it. */
  rang(dueAt: number, now: number): void {
    this.#activeAt = now;
    this.#rungAt = Math.max(this.#rungAt, dueAt);
  }

  /** Keeps a place in the queue for `share`, which wants `bytes` more. */
  wait(share: Share, bytes: number, until: number): void {
    this.line.join(share, bytes, until);
    this.#sweepAt = Math.min(this.#sweepAt, until);
  }

  /** Whether other work holds memory, and none of it more than `share`. */
  isFurthestOn(share: Share): boolean {
    if (share.bytes <= SMALL_BYTES || this.#holders.work < 2) return false;
    for (const other of this.#shares) if (other.use === "work" && other.bytes > share.bytes) return false;
    return true;
  }

  /** A share that was not renewed by this time never will be. In a busy isolate, timers ring late. */
  #lapsedAt(asker: Share, now: number): number {
    // A holder that is late itself shows that the pause was a long task.
    const wasIdle = now >= this.#activeAt + IDLE_MS && !(asker.bytes > SMALL_BYTES && asker.until <= now);
    this.#activeAt = now;
    return wasIdle ? now : Math.max(this.#rungAt, now - LATEST_MS);
  }

  #count(share: Share, holds: boolean): void {
    this.#holders[share.use] += holds ? 1 : -1;
    this.#shares[holds ? "add" : "delete"](share);
    if (share.name === undefined) return;
    if (holds) this.#named.set(share.name, share);
    else if (this.#named.get(share.name) === share) this.#named.delete(share.name);
  }

  #fits(share: Share, bytes: number, roomBytes: number, now: number): boolean {
    const { use } = share;
    if (use === "flush" && (this.#holders.flush === 0 || bytes <= SMALL_BYTES)) return true;
    if (use === "work" && share.bytes + roomBytes <= SMALL_BYTES)
      return this.#usedBytes + bytes <= this.limitBytes * USES.buffer.whole;
    if (!this.#hasOwnRoom(use, roomBytes) || this.#usedBytes + bytes > this.#wholeFor(share)) return false;
    return use !== "work" || this.line.isTurnOf(share, roomBytes - bytes, now);
  }

  /**
   * How full the budget may be once `share` has grown. In a crowd, work beside other work stops up to an eighth
   * sooner: there is more code and more that is too small to count, and one's flush falls into another's peak.
   */
  #wholeFor({ use, bytes }: Pick<Share, "use" | "bytes">, freed = 0): number {
    const isCrowded = use === "work" && this.line.hasNewWorkOver(CROWD - this.#holders.work);
    const others = isCrowded ? this.#used.work - bytes - freed : 0;
    return this.limitBytes * USES[use].whole - Math.min(Math.max(0, others), this.limitBytes / 8);
  }

  #hasOwnRoom(use: Use, bytes: number): boolean {
    return this.#used[use] + bytes <= this.mostFor(use);
  }

  #sweep(now: number): void {
    this.#sweepAt = this.line.sweep(now);
    for (const share of this.#shares) {
      const { bytes, until } = share;
      this.set(share, until > now ? bytes : 0, until);
      // A holder that was only late counts again when it next renews.
      share.bytes = bytes;
    }
  }
}
