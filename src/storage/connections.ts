import { backpressure } from "../base/errors.ts";

/** The platform queues any more, first come first served, where a flush would wait behind a scan. */
const CONNECTIONS = 6;
const MAX_WAITING = 20_000;
/** While readers wait, background work gets one turn in this many. */
const BACKGROUND_TURNS = 4;

/** One piece of work that calls R2, and what it has cost. */
export class Caller {
  /** `urgent` is for flushes and commits. */
  readonly priority: "urgent" | "foreground" | "background";
  r2Gets = 0;
  /** In the Cache API. */
  cacheHits = 0;
  cacheMisses = 0;
  /** Past this many misses it does without the Cache API, whose calls count as subrequests too. */
  maxCacheMisses = Infinity;
  /** Reads R2 in any case, and replaces what the Cache API holds. */
  refreshes = false;

  constructor(priority: Caller["priority"]) {
    this.priority = priority;
  }
}

/** The connections of one request or one object. Callers of one priority take turns, so a scan holds up no get. */
export class Connections {
  readonly #queues: Record<Caller["priority"], Map<Caller, (() => void)[]>> = {
    urgent: new Map(),
    foreground: new Map(),
    background: new Map(),
  };
  #open = 0;
  #waiting = 0;
  #turns = 0;

  async run<T>(caller: Caller, call: () => Promise<T>): Promise<T> {
    if (this.#open < CONNECTIONS) this.#open++;
    else await this.#turnOf(caller);
    try {
      return await call();
    } finally {
      this.#handOn();
    }
  }

  #turnOf(caller: Caller): Promise<void> {
    if (this.#waiting >= MAX_WAITING && caller.priority !== "urgent")
      throw backpressure(`${MAX_WAITING} reads are waiting for R2`, 1000);
    const queue = this.#queues[caller.priority];
    const turns = queue.get(caller) ?? [];
    queue.set(caller, turns);
    this.#waiting++;
    return new Promise((resolve) => turns.push(resolve));
  }

  #handOn(): void {
    const { urgent, foreground, background } = this.#queues;
    const order =
      ++this.#turns % BACKGROUND_TURNS === 0
        ? [urgent, background, foreground]
        : [urgent, foreground, background];
    for (const queue of order) {
      for (const [caller, turns] of queue) {
        queue.delete(caller);
        this.#waiting--;
        turns.shift()?.();
        if (turns.length > 0) queue.set(caller, turns);
        return;
      }
    }
    this.#open--;
  }
}
