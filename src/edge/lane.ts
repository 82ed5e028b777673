// Joins the small writes that one isolate has for one store into one call, since a call costs more than a write.
//
// A call belongs to the request that makes it, and the platform cancels a request that waits with no I/O of
// its own. So one of the waiting requests makes each call, and each of the others holds a timer.

import { stillUnknown, unwrap } from "../base/errors.ts";
import { KiB } from "../base/limits.ts";
import type { Runtime } from "../base/runtime.ts";
import type { Relayed } from "../coordinator/write/relay.ts";
import {
  type Advice,
  carrierLost,
  type Ticket,
  type WriteRequest,
  type Written,
} from "../coordinator/write/write-request.ts";

const SMALL_BYTES = 16 * KiB;
const MAX_JOINED = 100;
/** The longest that a write waits for the call before it. */
const GATHER_MS = 10;
const STAND_IN_MS = 100;
/** A write without a key cannot be joined until an answer has named the writer for its ticket. */
const FIRST_ANSWER_MS = 400;
const STALE_MS = 500;
/** After a write that could not share a call, its like are expected for this long. */
const ALONE_MS = 1000;
/** Whoever carries a write is taken for dead after this long. */
const PATIENCE_MS = 2000;
const ADVICE_MS = 10_000;

/** One caller's way to the store. */
export interface Port {
  /**
   * True only in a request to a Worker. A write from a Durable Object must leave through that object's own
   * output gate, so it shares a call only with those that the object makes in the same moment.
   */
  isShared: boolean;
  write(request: WriteRequest, timeoutMs?: number): Promise<{ value: Written; advice?: Advice | undefined }>;
  /** Straight to the Coordinator, or through a relay. */
  writeAll(requests: WriteRequest[], relay?: number): Promise<Relayed>;
  /** Whether a call that failed so may be made again. */
  mayRepeat(error: unknown): boolean;
  /** Lets a call go on if the client of the request that makes it goes away. */
  keepAlive(call: Promise<unknown>): void;
}

type Fate = Relayed["answers"][number] | Error;

interface Waiting {
  request: WriteRequest;
  since: number;
  ticket?: Ticket;
  /** Asks its request to make the next call. */
  turn: PromiseWithResolvers<void>;
  fate: PromiseWithResolvers<Fate>;
}

export class Lane {
  readonly #runtime: Runtime;
  readonly #edge: number;
  #tickets: number;
  #advice: Advice | undefined;
  #advisedAt = 0;
  #busy = false;
  #aloneUntil = 0;
  readonly #waiting = new Set<Waiting>();
  /** The writes of the code that is running now. */
  readonly #moment = new Set<Waiting>();

  constructor(runtime: Runtime) {
    const random53 = (): number =>
      Math.floor(runtime.random() * 2 ** 20) * 2 ** 32 + Math.floor(runtime.random() * 2 ** 32);
    this.#runtime = runtime;
    this.#edge = random53();
    this.#tickets = random53();
  }

  async write(port: Port, request: WriteRequest, timeoutMs?: number): Promise<Written> {
    const now = this.#runtime.now();
    if (request.wait === "flushed" || request.payload.length > SMALL_BYTES || now < this.#aloneUntil)
      return this.#alone(port, request, timeoutMs);
    request.edge = this.#edge;
    if (now > this.#advisedAt + ADVICE_MS) this.#advice = undefined;
    if (port.isShared && !this.#advice?.relays && !this.#busy)
      return this.#occupy(() => this.#alone(port, request));
    const waiting: Waiting = {
      request,
      since: now,
      turn: Promise.withResolvers(),
      fate: Promise.withResolvers(),
    };
    const fate = await this.#join(port, waiting);
    const { ticket } = waiting;
    if (fate === null) return this.#alone(port, request);
    if (fate !== "lost" && !(fate instanceof Error)) return unwrap(fate);
    if (fate !== "lost" && !port.mayRepeat(fate)) throw fate;
    const unanswered = carrierLost();
    // Only a ticket keeps the first try out once the second is refused. Without one, the first may yet be taken.
    if (!ticket) return this.#alone(port, request).catch(() => Promise.reject(unanswered));
    return this.#alone(port, { ...request, ticket: { ...ticket, again: true } }).catch((error: unknown) =>
      Promise.reject(stillUnknown(error, unanswered)),
    );
  }

  async #alone(port: Port, request: WriteRequest, timeoutMs?: number): Promise<Written> {
    const { value, advice } = await port.write(request, timeoutMs);
    this.#learn(advice);
    return value;
  }

  #learn(advice: Advice | undefined): void {
    this.#advice = advice;
    this.#advisedAt = this.#runtime.now();
  }

  async #occupy<T>(call: () => Promise<T>): Promise<T> {
    this.#busy = true;
    try {
      return await call();
    } finally {
      const [next] = this.#waiting;
      this.#busy = next !== undefined;
      next?.turn.resolve();
    }
  }

  async #join(port: Port, waiting: Waiting): Promise<Fate> {
    const runtime = this.#runtime;
    const { request, turn, fate } = waiting;
    if (port.isShared) {
      // The first to wait leads the next call. The others' timers are for when its request has been cancelled.
      const gatherMs = this.#waiting.size === 0 ? GATHER_MS : STAND_IN_MS;
      const canJoin = request.key !== undefined || this.#advice !== undefined;
      const cancel = runtime.timer(canJoin ? gatherMs : FIRST_ANSWER_MS, turn.resolve);
      if (this.#waiting.add(waiting).size % MAX_JOINED === 0 && canJoin) turn.resolve();
      if (!this.#busy) turn.resolve();
      const early = await Promise.race([fate.promise, turn.promise]);
      cancel();
      if (early !== undefined) return early;
      if (this.#waiting.has(waiting))
        port.keepAlive(this.#occupy(() => this.#send(port, this.#waiting, waiting)));
    } else {
      this.#moment.add(waiting);
      // Microtasks run before any other request or object does.
      await undefined;
      if (this.#moment.size === 1 && !this.#advice?.relays && this.#moment.delete(waiting)) return null;
      if (this.#moment.has(waiting)) void this.#send(port, this.#moment, waiting);
      // Its own call needs no watching.
      if (!this.#advice?.relays) return fate.promise;
    }
    return fate.promise.finally(runtime.timer(PATIENCE_MS, () => fate.resolve("lost")));
  }

  /** Takes `leader` and the oldest of the others from `queue`, and gives each without a key its ticket. */
  #take(queue: Set<Waiting>, leader: Waiting): Waiting[] {
    const advice = this.#advice;
    const joined: Waiting[] = [];
    for (const waiting of queue) {
      if (joined.length >= MAX_JOINED && !queue.has(leader)) break;
      if (joined.length >= MAX_JOINED && waiting !== leader) continue;
      queue.delete(waiting);
      const needsTicket = waiting.request.key === undefined;
      if (needsTicket && advice)
        waiting.ticket = { writer: advice.writer, taken: advice.taken, id: this.#tickets++ };
      // Its request was probably cancelled, and its client may have sent it again. If not, it goes alone.
      const isStale = waiting.since < this.#runtime.now() - STALE_MS;
      if (isStale || (needsTicket && !advice)) waiting.fate.resolve(null);
      else joined.push(waiting);
    }
    return joined;
  }

  /** Never rejects. */
  async #send(port: Port, queue: Set<Waiting>, leader: Waiting): Promise<void> {
    const runtime = this.#runtime;
    const joined = this.#take(queue, leader);
    if (joined.length === 0) return;
    const { relays = 0, writer } = this.#advice ?? {};
    const requests = joined.map(({ request, ticket }) => (ticket ? { ...request, ticket } : request));
    try {
      const { answers, advice } = await port.writeAll(
        requests,
        relays > 0 ? Math.floor(runtime.random() * relays) : undefined,
      );
      // With a new writer, the cause was the tickets of the old one.
      if (answers.includes(null) && advice?.writer === writer) this.#aloneUntil = runtime.now() + ALONE_MS;
      this.#learn(advice);
      for (const [at, { fate }] of joined.entries()) fate.resolve(answers[at] as Fate);
    } catch (error) {
      for (const { fate } of joined) fate.resolve(error as Error);
    }
  }
}
