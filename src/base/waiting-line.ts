// The shares that wait for memory: whose turn it is, and who gives up when none can go on.
import { KiB, MiB } from "./limits.ts";

/** A share this small goes ahead of those that wait, and may use what is kept back from larger ones. */
export const SMALL_BYTES = 256 * KiB;
/** Longer than a waiter sleeps between its tries. */
const STANDSTILL_MS = 150;
const MOVED_BYTES = MiB;
/**
 * Uploads that expect to grow by this much begin one after another, but for a burst of four. A crowd that began
 * together would fill the budget before any of it had got far.
 */
const LARGE_GROWTH_BYTES = 16 * MiB;
const UPLOAD_MS = 250;
const BURST_MS = 750;

export interface Waiter {
  readonly use: string;
  bytes: number;
  /** It has had its turn as a large lease, and need not queue again. */
  isAdmitted?: boolean;
}

/** What the line needs to know of the budget. */
interface Room<W> {
  /** What work and arrivals hold. */
  busyBytes(): number;
  /** Whether `waiter` could have `bytes` more, once the uses that end by themselves have, and work has `freed` some. */
  wouldFit(waiter: W, bytes: number, freed: number): boolean;
  /** Whether `waiter`, which wants `bytes` more, is waiting for memory that new work would take. */
  competes(waiter: W, bytes: number): boolean;
}

/** The one that is furthest on goes first. Those that have not begun have rank 0, and keep their order. */
function rankOf({ use, bytes, isAdmitted }: Waiter): number {
  return use === "arrival" ? 2 ** 32 + bytes : isAdmitted || bytes > SMALL_BYTES ? bytes : 0;
}

export class WaitingLine<W extends Waiter> {
  readonly #room: Room<W>;
  /** In the order of their coming. */
  readonly #waiting = new Map<W, { bytes: number; until: number }>();
  /** Since when work has held about this much. */
  #still = { bytes: 0, since: 0 };
  #leavingUntil = 0;
  #uploadAt = 0;

  constructor(room: Room<W>) {
    this.#room = room;
  }

  /** Whether more than `count` shares of work wait that hold nothing yet. Every waiter asks, so it stops early. */
  hasNewWorkOver(count: number): boolean {
    for (const { use, bytes } of this.#waiting.keys()) {
      if (count < 0) break;
      if (use === "work" && bytes === 0) count--;
    }
    return count < 0;
  }

  /** Keeps a place for `waiter`, which wants `bytes` more. */
  join(waiter: W, bytes: number, until: number): void {
    this.#waiting.set(waiter, { bytes, until });
  }

  leave(waiter: W): void {
    this.#waiting.delete(waiter);
  }

  /** Work that has begun goes on, since ending is how it frees memory. New work takes its turn. */
  isTurnOf(work: W, growthBytes: number, now: number): boolean {
    if (rankOf(work) > 0) return true;
    let isBehind = false;
    for (const [other, { bytes }] of this.#waiting) {
      isBehind ||= other === work;
      if (rankOf(other) > 0 || (!isBehind && this.#room.competes(other, bytes))) return false;
    }
    if (growthBytes < LARGE_GROWTH_BYTES) return true;
    if (now < this.#uploadAt - BURST_MS) return false;
    this.#uploadAt = Math.max(this.#uploadAt, now) + UPLOAD_MS;
    return true;
  }

  /**
   * What `waiter` must do. Those who wait can keep each other waiting, also through work that only seems to run,
   * such as the sender of an arrival, and a slow client can take minutes. So once work has hardly moved for a
   * while, the first in line does with what it needs now, and the last leave, as many as that takes.
   */
  adviceFor(waiter: W, now: number): "wait" | "ask less" | "leave" {
    const bytes = this.#room.busyBytes();
    // What those who leave give back is no sign that the others need not.
    if (now >= this.#leavingUntil && Math.abs(bytes - this.#still.bytes) >= MOVED_BYTES)
      this.#still = { bytes, since: now };
    if (waiter.bytes === 0 || now < this.#still.since + STANDSTILL_MS) return "wait";
    const [first = waiter, ...others] = [...this.#waiting.keys()].sort((a, b) => rankOf(b) - rankOf(a));
    if (first === waiter) return "ask less";
    const wantedBytes = this.#waiting.get(first)?.bytes ?? 0;
    const fitsWithout = (leaving: W[]): boolean =>
      this.#room.wouldFit(
        first,
        wantedBytes,
        leaving.reduce((sum, one) => sum + one.bytes, 0),
      );
    // The small ones leave last, since it takes many of them to make a difference.
    others.sort((a, b) => Number(a.bytes > SMALL_BYTES) - Number(b.bytes > SMALL_BYTES));
    if (fitsWithout(others.slice(others.indexOf(waiter) + 1))) return "wait";
    if (waiter.bytes <= SMALL_BYTES && !fitsWithout(others)) return "wait";
    this.#leavingUntil = now + STANDSTILL_MS;
    return "leave";
  }

  /** The first in line goes on, which ends a standstill. */
  moved(now: number): void {
    this.#still.since = now;
  }

  /** Drops those that were not heard from, and returns when the next will lapse. */
  sweep(lapsedAt: number): number {
    let next = Infinity;
    for (const [waiter, { until }] of this.#waiting) {
      if (until > lapsedAt) next = Math.min(next, until);
      else this.leave(waiter);
    }
    return next;
  }
}
