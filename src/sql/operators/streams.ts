// The operators that hold nothing.
import type { QueryBudget } from "../budget.ts";
import { type Statistics, UNKNOWN } from "../statistics.ts";
import type { Table } from "../table.ts";
import { Frame } from "../terms/frame.ts";
import { mayHold, mustHold, rowsWhere } from "../terms/logic.ts";
import type { Term } from "../terms/term.ts";
import { sequence, type Vector } from "../vector.ts";
import { columnsFor, evaluated, Pace, type Relation } from "./relation.ts";

export function scanned(table: Pick<Table, "scan">, budget: QueryBudget): Relation {
  return async function* ({ columns, wants = () => true, newestFirst = false, absorbs, isWhole }) {
    const pace = new Pace(budget);
    for await (const batch of table.scan(
      { positions: columns, wants, newestFirst, absorbs, isWhole },
      budget,
    )) {
      const frame = new Frame(
        budget,
        batch.rows,
        (position) => batch.column(position),
        batch.pick?.bind(batch),
      );
      yield* pace.over(frame.rows, (from, to) => frame.slice(from, to));
    }
  };
}

/** One row with no columns. */
export function singleRow(budget: QueryBudget): Relation {
  return () => new Pace(budget).over(1, () => Frame.single(budget));
}

export function filtered(input: Relation, condition: Term): Relation {
  if (condition.constant === true) return input;
  return async function* (demand) {
    if (condition.constant !== undefined) return;
    const { wants, absorbs } = demand;
    const frames = input({
      ...demand,
      columns: columnsFor([condition], demand.columns),
      wants: (statistics) => mayHold(condition, statistics) && (wants?.(statistics) ?? true),
      absorbs:
        absorbs && ((statistics, rows) => mustHold(condition, statistics) && absorbs(statistics, rows)),
    });
    for await (const frame of frames) {
      frame.budget.work(condition.cost * frame.rows);
      const rows = rowsWhere(condition, frame);
      if (rows.length > 0) yield frame.select(rows);
    }
  };
}

/** Its column `first + n` is `terms[n]`, computed only for the rows for which it is asked. */
export function projected(input: Relation, terms: readonly Term[], first = 0): Relation {
  const termAt = (position: number): Term => terms[position - first] as Term;
  const compute = (position: number, frame: Frame): Vector =>
    evaluated([termAt(position)], frame)[0] as Vector;
  const mapped =
    (statistics: Statistics, isExact: boolean): Statistics =>
    (position) => {
      const term = terms[position - first];
      return (isExact && term?.position === undefined ? undefined : term?.bounds?.(statistics)) ?? UNKNOWN;
    };
  return async function* (demand) {
    const { wants, absorbs } = demand;
    const frames = input({
      ...demand,
      columns: columnsFor([...demand.columns].map(termAt)),
      wants: wants && ((statistics) => wants(mapped(statistics, false))),
      absorbs: absorbs && ((statistics, rows) => absorbs(mapped(statistics, true), rows)),
    });
    for await (const frame of frames)
      yield new Frame(
        frame.budget,
        frame.rows,
        (position) => compute(position, frame),
        (position, rows) => compute(position, frame.select(rows)),
      );
  };
}

export function limited(input: Relation, offset: number, limit: number): Relation {
  if (offset === 0 && limit === Infinity) return input;
  return async function* ({ columns }) {
    if (limit === 0) return;
    let passed = 0;
    for await (const frame of input({ columns })) {
      const [from, to] = [Math.max(0, offset - passed), Math.min(frame.rows, offset + limit - passed)];
      if (from < to) yield Object.assign(frame.select(sequence(to - from, from)), { isKept: frame.isKept });
      passed += frame.rows;
      if (passed >= offset + limit) return;
    }
  };
}

export function concatenated(inputs: readonly Relation[]): Relation {
  return async function* (demand) {
    for (const input of inputs) yield* input(demand);
  };
}
