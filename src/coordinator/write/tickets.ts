// A write that travels in another's call, a neighbour's or a relay's, must be sent again when that other dies.
// Without an idempotency key it has a ticket for this, which costs no storage: only the writer that a ticket
// names takes it, and that writer remembers.
import { type Runtime, randomId } from "../../base/runtime.ts";
import { type Accepted, carrierLost, MustGoAlone, type Stamp, type Ticket } from "./write-request.ts";

/** Between one and two of these are remembered. */
const GENERATION = 20_000;
const GENERATION_MS = 30_000;
const MAX_REPEATED = 10_000;
const TICKET_BYTES = 100;

export class Tickets {
  readonly #runtime: Runtime;
  #writer: string;
  #newer = new Map<number, Accepted>();
  #older = new Map<number, Accepted>();
  #newerSince: number;
  #forgotten = 0;
  /** Those whose second try came first. The first may still be on its way, for any length of time. */
  readonly #repeated = new Set<number>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#writer = randomId(runtime);
    this.#newerSince = runtime.now();
  }

  get stamp(): Stamp {
    return { writer: this.#writer, taken: this.#forgotten + this.#older.size + this.#newer.size };
  }

  get bytes(): number {
    return TICKET_BYTES * (this.#older.size + this.#newer.size);
  }

  /** The first receipt, or undefined if the write may be applied. */
  present({ writer, taken, id, again }: Ticket): Accepted | undefined {
    if (!again) {
      if (writer !== this.#writer || this.#repeated.has(id)) throw new MustGoAlone();
      return undefined;
    }
    const accepted = this.#newer.get(id) ?? this.#older.get(id);
    if (accepted) return accepted;
    if (this.#repeated.size >= MAX_REPEATED) {
      // Under a new name it takes none of the tickets that are out.
      this.#writer = randomId(this.#runtime);
      this.#repeated.clear();
    }
    if (writer !== this.#writer || taken < this.#forgotten) throw carrierLost();
    this.#repeated.add(id);
    return undefined;
  }

  punch({ id }: Ticket, accepted: Accepted): void {
    const now = this.#runtime.now();
    if (this.#newer.size >= GENERATION || now >= this.#newerSince + GENERATION_MS) {
      this.#forgotten += this.#older.size;
      this.#older = this.#newer;
      this.#newer = new Map();
      this.#newerSince = now;
    }
    this.#newer.set(id, accepted);
  }
}
