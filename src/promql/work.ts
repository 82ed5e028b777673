import { invalidRequest, MillraceError } from "../base/errors.ts";
import { KiB } from "../base/limits.ts";
import { LIMITS } from "./limits.ts";
import { Regexes } from "./regex.ts";
import type { Scope } from "./scope.ts";
import type { SeriesSource } from "./source.ts";

const OPERATIONS_PER_TURN = 600_000;
const OPERATIONS_PER_REGEX_STEP = 4;
const GRANT_BYTES = 64 * KiB;

/** The operators need more than the working memory. On fewer steps or groups at a time they may not. */
export class TooWide extends Error {
  /** Of the operators that can take their groups in parts, the one that held the most. */
  readonly widest: Scope | undefined;

  constructor(scopes: Iterable<Scope>) {
    super();
    const large = [...scopes].filter((one) => one.isDivisible && one.heldBytes > LIMITS.workingBytes / 16);
    this.widest = large.sort((a, b) => b.heldBytes - a.heldBytes)[0];
  }
}

export function overLimit(what: string, advice = "select fewer series or a shorter time"): MillraceError {
  return new MillraceError("limit_exceeded", `the query needs more than ${what}; ${advice}`);
}

/** A fault that only the data shows. */
export function cannotEvaluate(detail: string): MillraceError {
  return invalidRequest(detail);
}

/** What one query has spent and holds, and what it has to remark. */
export class Work {
  readonly source: SeriesSource;
  readonly regexes = new Regexes({ spend: (_, steps) => this.spend(steps * OPERATIONS_PER_REGEX_STEP) });
  readonly notes = { warning: new Set<string>(), info: new Set<string>() };
  /** Of the operators that are running. */
  readonly scopes = new Set<Scope>();
  readonly #text: string;
  readonly #deadline: number | undefined;
  #operations = 0;
  #pauseAt = OPERATIONS_PER_TURN;
  #samples = 0;
  #heldBytes = 0;
  #grantedBytes = 0;

  constructor(source: SeriesSource, text: string, timeoutMs: number | undefined) {
    this.source = source;
    this.#text = text;
    this.#deadline = timeoutMs === undefined ? undefined : Date.now() + timeoutMs;
  }

  /** True if it is time to await `pause`. */
  spend(operations: number): boolean {
    this.#operations += operations;
    if (this.#operations < this.#pauseAt) return false;
    if (this.#operations <= LIMITS.operations) return true;
    throw overLimit(
      `${LIMITS.operations} operations`,
      "select fewer series, or give shorter ranges or a longer step",
    );
  }

  read(samples: number): boolean {
    this.#samples += samples;
    if (this.#samples > LIMITS.readSamples) throw overLimit(`${LIMITS.readSamples} samples`);
    return this.spend(samples);
  }

  async pause(): Promise<void> {
    this.#pauseAt = this.#operations + OPERATIONS_PER_TURN;
    await this.source.pause();
    if (this.#deadline !== undefined && Date.now() > this.#deadline) throw overLimit("its timeout");
  }

  /** A negative number frees memory for the query's other parts. */
  hold(bytes: number): void {
    const held = this.#heldBytes + bytes;
    if (held > LIMITS.workingBytes) throw new TooWide(this.scopes);
    if (held > this.#grantedBytes) {
      this.source.memory.hold(held + GRANT_BYTES - this.#grantedBytes);
      this.#grantedBytes = held + GRANT_BYTES;
    }
    this.#heldBytes = held;
  }

  /** Waits until all the working memory is its own. It holds none meanwhile, since others may wait too. */
  async reserveAll(): Promise<void> {
    this.release();
    await this.source.memory.reserve(LIMITS.workingBytes);
    this.#grantedBytes = LIMITS.workingBytes;
  }

  release(): void {
    this.source.memory.hold(-this.#grantedBytes);
    this.#grantedBytes = 0;
  }

  /** In the words of Prometheus, which Grafana shows beside a panel. */
  note(level: "warning" | "info", message: string, at: number): void {
    if (this.notes[level].size >= LIMITS.notes) return;
    const lines = this.#text.slice(0, at).split("\n");
    this.notes[level].add(`PromQL ${level}: ${message} (${lines.length}:${(lines.at(-1) ?? "").length + 1})`);
  }
}
