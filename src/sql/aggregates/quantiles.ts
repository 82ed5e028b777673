// Exact percentiles. The values of a group are held while they fit. Beyond that, one pass keeps a random sample,
// from which it takes two bounds that almost surely enclose the wanted rank; the next counts the values below them,
// and holds only those between. So 5 million rows take two passes, and chance can only cost another.
import type { Account } from "../budget.ts";
import { nth } from "../operators/ordering.ts";
import type { Term } from "../terms/term.ts";
import type { SqlType } from "../types/types.ts";
import type { Value } from "../values.ts";
import { flatten, numbersOf, type Vector } from "../vector.ts";
import type { Accumulator, Aggregate } from "./aggregate.ts";

/** An array of doubles grows by half. */
const VALUE_BYTES = 12;
const SPAN_BYTES = 200;
/** Finding a rank among more would hold up other requests. */
const MOST_VALUES = 600_000;
/** Of the query's memory, what the samples take after shedding. */
const SAMPLE_SHARE = 0.05;

export interface Percentile {
  /** The lower of the two ranks that it lies between, from 0, with the way to the next as its fraction. */
  rank(count: number): number;
  between(low: number, high: number, fraction: number): Value;
}

/** What one pass learns of a group's values. A bigint compares with `<` too, and so passes for a number here. */
class Span {
  count = 0;
  below = 0;
  atLow = 0;
  atHigh = 0;
  inside = 0;
  /** Each of the values inside, with a chance of `rate`. */
  values: number[] = [];
  rate = 1;
  readonly low: number;
  readonly high: number;

  constructor(low = -Infinity, high = Infinity) {
    this.low = low;
    this.high = high;
  }

  /** Undefined if the pass could not tell. */
  at(rank: number): number | undefined {
    const past = rank - this.below - this.atLow;
    if (past < 0) return rank >= this.below ? this.low : undefined;
    if (past >= this.inside) return past < this.inside + this.atHigh ? this.high : undefined;
    return this.rate === 1 ? nth(this.values, past) : undefined;
  }

  /** A narrower span for the ranks `first` and `last`, or the widest if they are not both in this one. */
  around(first: number, last: number): Span {
    if (first < this.below || last >= this.below + this.atLow + this.inside + this.atHigh) return new Span();
    const { length } = this.values;
    const middle = ((first - this.below - this.atLow) / this.inside) * length;
    const margin = 2 * Math.sqrt(length) + 2;
    const [from, to] = [Math.floor(middle - margin), Math.ceil(middle + margin)];
    return new Span(
      from < 0 || from >= length ? this.low : nth(this.values, from),
      to < 0 || to >= length ? this.high : nth(this.values, to),
    );
  }
}

class Quantiles implements Accumulator {
  readonly #account: Account;
  readonly #wanted: readonly Percentile[];
  /** In the first pass, one list of a span for each group. Later, one for each percentile. */
  #spans: (Span | undefined)[][] = [[]];
  #found: Value[][] | undefined;
  #most: number;
  #seed = 1;

  constructor(account: Account, wanted: readonly Percentile[], canRepeat: boolean) {
    this.#account = account;
    this.#wanted = wanted;
    this.#most = canRepeat ? MOST_VALUES : Infinity;
  }

  resize(groups: number): void {
    const [spans = []] = this.#spans;
    if (this.#found || spans.length >= groups) return;
    this.#account.hold(SPAN_BYTES * (groups - spans.length));
    while (spans.length < groups) spans.push(new Span());
  }

  add(groups: Int32Array, [vector]: Vector[]): void {
    const values = (numbersOf(vector as Vector) ?? flatten(vector as Vector)) as Float64Array;
    for (const spans of this.#spans) {
      let added = 0;
      for (let at = 0; at < groups.length; at++) {
        const value = values[at] as number;
        const span = spans[groups[at] as number];
        if (value === null || Number.isNaN(value) || !span) continue;
        span.count++;
        if (value < span.low) span.below++;
        else if (value === span.low) span.atLow++;
        else if (value === span.high) span.atHigh++;
        else if (value < span.high) {
          span.inside++;
          if (span.rate < 1 && this.#random() >= span.rate) continue;
          added += typeof value === "number" ? 1 : 3;
          if (span.values.push(value) > this.#most) this.#thin(span);
        }
      }
      this.#account.budget.tick(4 * groups.length);
      this.#account.hold(VALUE_BYTES * added);
    }
  }

  shed(): void {
    const sampled = (SAMPLE_SHARE * this.#account.budget.maxHeldBytes) / VALUE_BYTES;
    const spans = this.#spans.flat().filter((span) => span !== undefined);
    this.#most = Math.max(512, Math.min(this.#most / 2, sampled / spans.length));
    for (const span of spans) while (span.values.length > this.#most) this.#thin(span);
  }

  async again(): Promise<boolean> {
    const { budget } = this.#account;
    const found = this.#found ?? this.#wanted.map((): Value[] => []);
    const next: (Span | undefined)[][] = this.#wanted.map(() => []);
    for (const [part, wanted] of this.#wanted.entries()) {
      for (const [group, span] of (this.#spans[this.#found ? part : 0] ?? []).entries()) {
        if (!span) continue;
        const outcome = this.#settle(span, wanted);
        if (outcome instanceof Span) (next[part] as Span[])[group] = outcome;
        else (found[part] as Value[])[group] = outcome;
        if (budget.isTurnOver) await budget.pause();
      }
    }
    const open = next.flat().length;
    this.#spans = next;
    this.#found = found;
    this.#most = MOST_VALUES;
    this.#account.release();
    this.#account.hold(SPAN_BYTES * open + 20 * found.reduce((sum, { length }) => sum + length, 0));
    return open > 0;
  }

  result(groups: Int32Array, part: number): Vector {
    const found = this.#found?.[part];
    return Array.from(
      groups,
      (group) =>
        (found
          ? found[group]
          : this.#settle(this.#spans[0]?.[group] as Span, this.#wanted[part] as Percentile)) as Value,
    );
  }

  /** The result, or the span for the next pass. */
  #settle(span: Span, wanted: Percentile): Value | Span {
    if (span.count === 0) return null;
    this.#account.budget.work(span.values.length);
    this.#account.budget.tick(6 * span.values.length);
    const rank = wanted.rank(span.count);
    const [first, last] = [Math.floor(rank), Math.ceil(rank)];
    const low = span.at(first);
    const high = last === first ? low : span.at(last);
    return low === undefined || high === undefined
      ? span.around(first, last)
      : wanted.between(low, high, rank - first);
  }

  #thin(span: Span): void {
    const { length } = span.values;
    span.rate /= 2;
    span.values = span.values.filter(() => this.#random() < 0.5);
    this.#account.budget.tick(8 * length);
    this.#account.hold(VALUE_BYTES * (span.values.length - length));
  }

  #random(): number {
    this.#seed = (Math.imul(this.#seed, 1_664_525) + 1_013_904_223) | 0;
    return (this.#seed >>> 0) / 2 ** 32;
  }
}

export interface Percentiles extends Aggregate {
  /** Adds a result, so that the percentiles of one input share its values. Gives its part. */
  want(percentile: Percentile, type: SqlType | null): number;
}

/** For values that `<` orders. Without `canRepeat`, it is given its rows only once. */
export function quantiles(input: Term, canRepeat: boolean): Percentiles {
  const wanted: Percentile[] = [];
  const types: Aggregate["types"] = [];
  return {
    types,
    inputs: [input],
    isHolistic: true,
    start: (account) => new Quantiles(account, wanted, canRepeat),
    want(percentile, type) {
      types.push(type);
      return wanted.push(percentile) - 1;
    },
  };
}
