// ORDER BY. With a LIMIT it holds little more than the rows that it will give.
import { Account, type QueryBudget } from "../budget.ts";
import type { Statistics } from "../statistics.ts";
import { isTemporal } from "../types/types.ts";
import type { Value } from "../values.ts";
import { type Flat, flatten, flatValue, numbersOf, packed, type Vector } from "../vector.ts";
import { compareBy, nth, type Order, rowComparer, sortedRows } from "./ordering.ts";
import { columnsFor, evaluated, Pace, type Relation } from "./relation.ts";
import { Column, Rows } from "./rows.ts";

const INDEX_BYTES = 8;

/** The rows that are not sure to sort after `worst`, nor after `wanted` others of these rows. */
function numberCandidates(
  numbers: Float64Array,
  order: Order,
  worst: number | undefined,
  wanted: number,
): Int32Array {
  const { sign, nullsFirst } = order;
  const ofNull = nullsFirst ? -Infinity : Infinity;
  const limit = worst === undefined ? Infinity : Number.isNaN(worst) ? ofNull : sign * worst;
  const rows = new Int32Array(numbers.length);
  const ranks = new Float64Array(numbers.length);
  let count = 0;
  for (let at = 0; at < numbers.length; at++) {
    const value = numbers[at] as number;
    const rank = Number.isNaN(value) ? ofNull : sign * value;
    if (rank > limit) continue;
    rows[count] = at;
    ranks[count++] = rank;
  }
  if (count <= wanted) return rows.subarray(0, count);
  const last = nth(ranks.slice(0, count), wanted - 1);
  return rows.subarray(0, count).filter((_, at) => (ranks[at] as number) <= last);
}

function candidates(key: Vector, order: Order, worst: Value | undefined, wanted: number): Int32Array {
  const numbers = (worst === null || worst === undefined || typeof worst === "number") && numbersOf(key);
  if (numbers)
    return numberCandidates(numbers, order, worst === null ? Number.NaN : (worst as number), wanted);
  const flat = flatten(key);
  const rows: number[] = [];
  for (let at = 0; at < flat.length; at++)
    if (worst === undefined || compareBy(order, flatValue(flat, at), worst) <= 0) rows.push(at);
  return Int32Array.from(rows);
}

/** Only the first `wanted` rows are sure to be given. */
export function sorted(
  input: Relation,
  orders: readonly Order[],
  wanted: number,
  budget: QueryBudget,
): Relation {
  const [first] = orders as [Order];
  const terms = orders.map(({ term }) => term);
  const best = async (count: number, keys: readonly Flat[]): Promise<Int32Array> =>
    (await sortedRows(count, rowComparer(orders, keys), budget)).subarray(0, Math.min(count, wanted));

  return async function* ({ columns }) {
    const account = new Account(
      budget,
      wanted === Infinity ? "add a LIMIT to its ORDER BY" : "lower its LIMIT and OFFSET, or select less",
    );
    const rows = new Rows(
      columnsFor(
        terms.filter(({ position }) => position !== undefined),
        columns,
      ),
      account,
    );
    const computed = terms.map(({ position }) => (position === undefined ? new Column(account) : undefined));
    const keys = (): Flat[] =>
      terms.map(({ position }, at) => computed[at]?.flat ?? rows.column(position as number));
    /** Once enough rows are held, the first key of the last of them. */
    let worst: Value | undefined;
    const wants = (statistics: Statistics): boolean => {
      const bounds = first.term.bounds?.(statistics);
      if (worst === undefined || !bounds || (bounds.hasNull && first.nullsFirst)) return true;
      const bound = first.sign === 1 ? bounds.min : bounds.max;
      return bound === null || compareBy(first, bound, worst) <= 0;
    };
    const isByTime = isTemporal(first.term.type);
    const isLimited = wanted !== Infinity;
    try {
      const demand = {
        columns: columnsFor(terms, columns),
        wants,
        newestFirst: isByTime && first.sign === -1,
        isWhole: !isByTime || !isLimited,
      };
      for await (let frame of input(demand)) {
        if (isLimited)
          frame = frame.select(candidates(evaluated([first.term], frame)[0] as Vector, first, worst, wanted));
        if (frame.rows > wanted)
          frame = frame.select(
            (
              await best(
                frame.rows,
                evaluated(terms, frame).map((key) => packed(flatten(key))),
              )
            ).sort(),
          );
        if (frame.rows === 0) continue;
        rows.add(frame);
        for (const [at, column] of computed.entries())
          column?.add(evaluated([terms[at] as Order["term"]], frame)[0] as Vector);
        if (rows.length < wanted * (worst === undefined ? 1 : 1.25)) continue;
        const kept = await best(rows.length, keys());
        await rows.keep(kept);
        for (const column of computed) column?.keep(kept);
        worst = flatValue(keys()[0] as Flat, wanted - 1);
      }
      account.hold(INDEX_BYTES * rows.length);
      const order = await best(rows.length, keys());
      yield* new Pace(budget).over(order.length, (from, to) =>
        Object.assign(rows.at(order.subarray(from, to)), { isKept: true }),
      );
    } finally {
      account.release();
    }
  };
}
