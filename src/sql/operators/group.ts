// GROUP BY, and with it DISTINCT.
import { type Accumulator, type Aggregate, feed } from "../aggregates/aggregate.ts";
import { best } from "../aggregates/best.ts";
import type { Account } from "../budget.ts";
import type { Statistics } from "../statistics.ts";
import { keyed } from "../terms/comparisons.ts";
import { Frame } from "../terms/frame.ts";
import type { Term } from "../terms/term.ts";
import type { Value } from "../values.ts";
import { repeat, sequence, takeCodes, type Vector } from "../vector.ts";
import { Keys } from "./keys.ts";
import { inPasses, type Pass } from "./passes.ts";
import { type Context, columnsFor, evaluated, Pace, type Relation } from "./relation.ts";

/** With more groups than this, it is better to divide the groups than to have an aggregate shed its values. */
const FEW_GROUPS = 256;

export type GroupColumn = { key: number } | { aggregate: Aggregate; part: number } | { value: Value };

export interface Grouping {
  keys: readonly Term[];
  columnAt(position: number): GroupColumn;
  /** Without aggregates, reading can stop at this many groups. */
  enough?: number;
}

interface Running {
  aggregate: Aggregate;
  accumulator: Accumulator;
  account: Account;
}

/** The groups of one pass. */
class Groups {
  readonly keys: Keys;
  readonly running: Running[];
  readonly #terms: readonly Term[];
  readonly #pass: Pass;

  constructor(terms: readonly Term[], aggregates: readonly Aggregate[], pass: Pass) {
    this.#terms = terms;
    this.#pass = pass;
    this.keys = new Keys(
      terms.map(({ type }) => type),
      pass.account,
    );
    this.running = aggregates.map((aggregate) => {
      const account = pass.account.part();
      const accumulator = aggregate.start(account, terms.length > 0);
      accumulator.resize(this.keys.size);
      return { aggregate, accumulator, account };
    });
  }

  async read(
    input: Relation,
    running: readonly Running[],
    enough: number,
    mayAbsorb: boolean,
  ): Promise<void> {
    const terms = running.flatMap(({ aggregate: { inputs, filter } }) =>
      filter ? [...inputs, filter] : inputs,
    );
    const absorbs = (statistics: Statistics, rows: number): boolean => {
      const summaries = running.map(({ aggregate }) =>
        aggregate.filter ? undefined : aggregate.summary?.(statistics, rows),
      );
      if (summaries.includes(undefined)) return false;
      for (const [at, { accumulator }] of running.entries()) accumulator.absorb?.(summaries[at] as Value);
      return true;
    };
    const demand = {
      columns: columnsFor([...this.#terms, ...terms]),
      absorbs: mayAbsorb ? absorbs : undefined,
      isWhole: enough === Infinity,
    };
    for await (const whole of input(demand)) {
      const [frame, keys] = this.#pass.narrow(whole, evaluated(this.#terms, whole));
      if (frame.rows === 0) continue;
      frame.budget.work(4 * keys.length * frame.rows);
      const ids = this.keys.ids(keys, frame.rows);
      for (const { aggregate, accumulator } of running) {
        accumulator.resize(this.keys.size);
        feed(accumulator, aggregate, frame, ids);
        this.#makeRoom();
      }
      this.#makeRoom();
      if (this.keys.size >= enough) return;
    }
  }

  #makeRoom(): void {
    if (!this.#pass.isFull) return;
    if (this.keys.size <= FEW_GROUPS) {
      for (const { accumulator } of this.running.toSorted((a, b) => b.account.bytes - a.account.bytes))
        if (this.#pass.isFull) accumulator.shed?.();
    }
    if (this.keys.size > 1) this.#pass.check();
  }
}

export function grouped(context: Context, input: Relation, grouping: Grouping): Relation {
  const { budget } = context;
  const terms = grouping.keys.map(keyed);
  // A key such as JSON is grouped by what it means, and shown as its first row had it.
  const shown = grouping.keys.map(
    (term, at): GroupColumn => (term === terms[at] ? { key: at } : { aggregate: best([term], []), part: 0 }),
  );
  const columnAt = (position: number): GroupColumn => {
    const column = grouping.columnAt(position);
    return "key" in column ? (shown[column.key] as GroupColumn) : column;
  };
  return ({ columns }) => {
    const aggregates = [
      ...new Set(
        [...columns].map(columnAt).flatMap((column) => ("aggregate" in column ? [column.aggregate] : [])),
      ),
    ];
    return inPasses(
      context,
      "one group holds too much; narrow it with WHERE, or use approx_count_distinct or approx_quantile",
      async (pass) => {
        const groups = new Groups(terms, aggregates, pass);
        const { enough = Infinity } = grouping;
        await groups.read(input, groups.running, enough, terms.length === 0);
        for (let open = groups.running; ; ) {
          const asking: Running[] = [];
          for (const one of open) if (await one.accumulator.again?.()) asking.push(one);
          if (asking.length === 0) break;
          open = asking;
          await groups.read(input, open, enough, false);
        }
        const valuesAt = (position: number, ids: Int32Array): Vector => {
          const column = columnAt(position);
          if ("value" in column) return repeat(column.value, ids.length);
          if ("key" in column) return groups.keys.values(column.key, ids);
          return (groups.running[aggregates.indexOf(column.aggregate)] as Running).accumulator.result(
            ids,
            column.part,
          );
        };
        return new Pace(budget).over(groups.keys.size, (from, to) => {
          const ids = sequence(to - from, from);
          return new Frame(
            budget,
            ids.length,
            (position) => valuesAt(position, ids),
            (position, rows) => valuesAt(position, takeCodes(ids, rows)),
          );
        });
      },
    );
  };
}
