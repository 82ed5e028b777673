// Which stored rows are dead: those that have expired, and those that a later DELETE took.
import { compilePredicate, type Predicate } from "../../sql/deletion.ts";
import type { Statistics } from "../../sql/statistics.ts";
import { TIME } from "../../sql/table.ts";
import type { Integer } from "../../sql/values.ts";
import { type Batch, sequence, take, type Vector, valueAt } from "../../sql/vector.ts";
import type { Deletion } from "./deletion.ts";
import { timeRange } from "./files/format.ts";

/** What may have killed some of a file's, a row group's or a segment's rows. */
export type Rules = readonly Predicate[];

function expiry(cutoff: Integer): Predicate {
  return {
    positions: new Set([TIME]),
    mayHold: (statistics) => timeRange(statistics).min < cutoff,
    mustHold: (statistics) => timeRange(statistics).max < cutoff,
    select(batch) {
      const times = batch.column(TIME);
      return sequence(batch.rows).filter((at) => (valueAt(times, at) as Integer) < cutoff);
    },
  };
}

export class Sieve {
  readonly #rules: { number: number; compile(): Predicate; predicate?: Predicate }[];

  /** Rows before `cutoff` have expired. */
  constructor(deletions: readonly Deletion[], cutoff: Integer | null) {
    this.#rules = deletions.map(({ number, predicate }) => ({
      number,
      compile: () => compilePredicate(predicate),
    }));
    if (cutoff !== null) this.#rules.push({ number: Infinity, compile: () => expiry(cutoff) });
  }

  /** For rows that came after the first `deletions` DELETEs. */
  rulesFor(deletions: number, statistics: Statistics): Rules {
    const later = this.#rules.filter(({ number }) => number > deletions);
    for (const rule of later) rule.predicate ??= rule.compile();
    return narrowed(
      later.map(({ predicate }) => predicate as Predicate),
      statistics,
    );
  }
}

export function narrowed(rules: Rules, statistics: Statistics): Rules {
  return rules.filter((rule) => rule.mayHold(statistics));
}

export function killsAll(rules: Rules, statistics: Statistics): boolean {
  return rules.some((rule) => rule.mustHold(statistics));
}

export function positionsOf(rules: Rules): number[] {
  return rules.flatMap(({ positions }) => [...positions]);
}

/** The rows that live. `pace` is awaited after each rule. */
export async function survivors(batch: Batch, rules: Rules, pace?: () => Promise<void>): Promise<Int32Array> {
  const all = sequence(batch.rows);
  if (rules.length === 0) return all;
  const columns: Vector[] = [];
  const shared = {
    rows: batch.rows,
    column: (position: number) => (columns[position] ??= batch.column(position)),
  };
  let dead = 0;
  for (const rule of rules) {
    const rows = rule.select(shared);
    for (const row of rows) all[row] = -1;
    dead += rows.length;
    await pace?.();
  }
  if (dead === 0) return all;
  let kept = 0;
  for (const row of all) if (row !== -1) all[kept++] = row;
  return all.subarray(0, kept);
}

/** `rows` of `batch`, which ascend. */
export function only(batch: Batch, rows: Int32Array): Batch {
  if (rows.length === batch.rows) return batch;
  return {
    rows: rows.length,
    column: (position) => batch.pick?.(position, rows) ?? take(batch.column(position), rows),
  };
}
