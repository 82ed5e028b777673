import { backpressure, MillraceError } from "./errors.ts";
import { KiB } from "./limits.ts";
import { type Allowance, type Memory, type Share, SMALL_BYTES, type Use } from "./memory.ts";
import { type Runtime, sleep } from "./runtime.ts";

const RENEW_MS = 500;
const LEASE_MS = 2000;
const WAIT_MS = 20_000;
const LAST_PAUSE_MS = 100;
/** Less than this is not worth a timer to renew it. */
const RENEWED_BYTES = 4 * KiB;

/** The bytes that a wait is for, by now. At a standstill it may do with fewer. */
type Wanted = (isStuck: boolean) => number;

/** A share of the memory that is renewed by a timer, which dies with the request or object that set it. */
export class Lease implements Allowance {
  /** What it wanted in all, if `hold` refused it while it was further on than all other work. */
  overtakenAtBytes = 0;
  /**
   * What it is likely to need in all. After its first bytes, `reserve` lets it grow only while all of that is free.
   * So of many that grow a piece at a time one can always finish, and a slow one holds no more than it uses.
   * It is waived for the first in line at a standstill.
   */
  expectedBytes = 0;
  readonly #memory: Memory;
  readonly #runtime: Runtime;
  readonly #share: Share;
  #cancelRenewal: (() => void) | undefined;
  #released = false;

  constructor({ memory, runtime }: { memory: Memory; runtime: Runtime }, use: Use = "work", owner?: string) {
    this.#memory = memory;
    this.#runtime = runtime;
    this.#share = owner === undefined ? { use, bytes: 0, until: 0 } : memory.shareOf(owner, use);
  }

  get bytes(): number {
    return this.#share.bytes;
  }

  hold(bytes: number): void {
    if (this.#take(bytes)) return;
    if (this.#memory.isFurthestOn(this.#share)) this.overtakenAtBytes = this.bytes + bytes;
    throw refusal();
  }

  /** For what can as well be left undone. */
  holdIfFree(bytes: number): boolean {
    return !this.#memory.isContended(this.#runtime.now()) && this.#take(bytes);
  }

  reserve(bytes: number): Promise<void> {
    const isGrowing = bytes > 0 && this.bytes > 0;
    return this.#waitFor(() => bytes, isGrowing ? Math.max(bytes, this.expectedBytes - this.bytes) : bytes);
  }

  async #waitFor(wanted: Wanted, roomBytes: number): Promise<void> {
    if (this.#take(wanted(false), roomBytes)) return;
    const [memory, runtime] = [this.#memory, this.#runtime];
    const deadline = runtime.now() + WAIT_MS;
    try {
      // Polled, because a holder that is cancelled would never wake a queue.
      for (let pauseMs = 5; runtime.now() < deadline; pauseMs = Math.min(LAST_PAUSE_MS, pauseMs * 1.5)) {
        memory.wait(this.#share, wanted(true), runtime.now() + LEASE_MS);
        const dueAt = runtime.now() + pauseMs;
        await sleep(runtime, pauseMs);
        memory.rang(dueAt, runtime.now());
        if (this.#take(wanted(false), roomBytes)) return;
        const advice = pauseMs === LAST_PAUSE_MS ? memory.line.adviceFor(this.#share, runtime.now()) : "wait";
        if (advice === "leave") break;
        const least = wanted(true);
        if (advice === "wait" || !this.#take(least, Math.min(least, roomBytes))) continue;
        this.expectedBytes = 0;
        return memory.line.moved(runtime.now());
      }
      throw refusal();
    } finally {
      memory.line.leave(this.#share);
    }
  }

  /** Waits for room for what `work` makes and drops before its first `await`. That is no part of its use's share. */
  async withRoom<T>(wanted: Wanted, work: () => Promise<T>): Promise<T> {
    const { bytes } = this;
    // Or what comes free meanwhile would bring it no closer.
    const most = wanted(false);
    await this.#waitFor((isStuck) => Math.min(most, wanted(isStuck)), 0);
    this.settle(bytes);
    return work();
  }

  /** Waits its turn for `paidBytes`, and gives an allowance that cannot be refused until it is past them. */
  async inAdvance(paidBytes: number): Promise<Allowance> {
    await this.reserve(paidBytes);
    let heldBytes = 0;
    const owed = (bytes: number): number => Math.max(paidBytes, heldBytes + bytes) - this.bytes;
    return {
      hold: (bytes) => {
        this.hold(owed(bytes));
        heldBytes += bytes;
      },
      reserve: async (bytes) => {
        await this.reserve(owed(bytes));
        heldBytes += bytes;
      },
    };
  }

  /** Records that it holds `bytes` in all, which exist already and so cannot be refused. */
  settle(bytes: number): void {
    const runtime = this.#runtime;
    const now = runtime.now();
    this.#memory.set(this.#share, this.#released ? 0 : Math.max(0, bytes), now + LEASE_MS);
    if (this.bytes < RENEWED_BYTES) return;
    this.#cancelRenewal ??= runtime.timer(RENEW_MS, () => {
      this.#memory.rang(now + RENEW_MS, runtime.now());
      this.#cancelRenewal = undefined;
      this.settle(this.bytes);
    });
  }

  release(): void {
    this.#released = true;
    this.#cancelRenewal?.();
    if (this.bytes > 0) this.settle(0);
  }

  /** Runs `use`, and then releases. */
  async during<T>(use: (lease: Lease) => Promise<T>): Promise<T> {
    try {
      return await use(this);
    } finally {
      this.release();
    }
  }

  #take(bytes: number, roomBytes = bytes): boolean {
    const most = this.#memory.mostFor(this.#share.use);
    if (roomBytes > 0 && this.bytes + bytes > most)
      throw new MillraceError("limit_exceeded", `this request needs more than ${most} bytes of memory`);
    if (!this.#memory.fits(this.#share, bytes, this.#runtime.now(), roomBytes)) return false;
    this.#share.isAdmitted ||= this.bytes + roomBytes > SMALL_BYTES;
    this.settle(this.bytes + bytes);
    return true;
  }
}

function refusal(): MillraceError {
  return backpressure("other work holds this Worker's memory", 500);
}
