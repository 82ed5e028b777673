// The functions that need OVER, and aggregates with it.
import { type Accumulator, type Aggregate, feed } from "../aggregates/aggregate.ts";
import { sqlError } from "../errors.ts";
import { zeros } from "../operators/keys.ts";
import { MAX_FRAME_ROWS } from "../operators/relation.ts";
import type { WindowFunction } from "../operators/window.ts";
import { framesOf, inputsOf, type WindowFrame } from "../operators/window-frames.ts";
import { forEachRow, type Layout, Results, type Runs, valuesFor } from "../operators/window-layout.ts";
import { constant, NULL, type Term } from "../terms/term.ts";
import { type Value, weigh } from "../values.ts";
import { type Flat, flatValue, valueAt } from "../vector.ts";
import { argument, byName, type Call, type Definition } from "./define.ts";

export type Framed = (frame: WindowFrame) => WindowFunction;

const RESULT_WORK = 200;

const startOf = ({ of, starts }: Runs, row: number): number => starts[of[row] as number] as number;
const endOf = ({ of, starts }: Runs, row: number): number => starts[(of[row] as number) + 1] as number;

/** A function of a row's place: `first` is the first row of its partition, which has `size` rows. */
function placed(
  type: "long" | "double",
  compute: (row: number, first: number, size: number, peers: Runs) => number,
): Framed {
  return () => ({
    type,
    inputs: [],
    compute(layout) {
      const { partitions, peers } = layout;
      return forEachRow(layout, (row) =>
        compute(row, startOf(partitions, row), endOf(partitions, row) - startOf(partitions, row), peers),
      );
    },
  });
}

const ranking = (...given: Parameters<typeof placed>): Definition<Framed> => [0, 0, () => placed(...given)];

function count(call: Call, term: Term, least: number): number {
  const { constant: fixed } = argument(call, term, "long");
  if (typeof fixed === "number" && fixed >= least) return fixed;
  throw sqlError(`${call.name} takes a constant whole number${least === 1 ? " from 1" : ""}`);
}

function ntile(call: Call): Framed {
  const tiles = count(call, call.args[0], 1);
  return placed("long", (row, first, size) => {
    const [small, larger] = [Math.floor(size / tiles), size % tiles];
    const past = row - first - larger * (small + 1);
    return 1 + (past < 0 ? Math.floor((row - first) / (small + 1)) : larger + Math.floor(past / small));
  });
}

function neighbour(sign: number): Definition<Framed> {
  const build = (call: Call): Framed => {
    const [given, distance = constant("long", 1), fallback = NULL] = call.args;
    const by = sign * count(call, distance, -Infinity);
    const [value, otherwise] = call.caster.unify([given, fallback], call.name) as [Term, Term];
    const compute = async (layout: Layout): Promise<Flat> => {
      const { of } = layout.partitions;
      const values = await valuesFor(value, layout);
      const others = otherwise.constant === undefined ? await valuesFor(otherwise, layout) : undefined;
      return forEachRow(layout, (row) =>
        of[row + by] === of[row]
          ? flatValue(values, row + by)
          : others
            ? flatValue(others, row)
            : (otherwise.constant as Value),
      );
    };
    return () => ({ type: value.type, inputs: [value, otherwise], compute });
  };
  return [1, 3, build];
}

function inFrame(value: Term, place: (start: number, end: number) => number): Framed {
  return (frame) => ({
    type: value.type,
    inputs: [value, ...inputsOf(frame)],
    async compute(layout) {
      const values = await valuesFor(value, layout);
      const { starts, ends } = await framesOf(frame, layout);
      return forEachRow(layout, (row) => {
        const [start, end] = [starts[row] as number, ends[row] as number];
        const at = place(start, end);
        return at >= start && at < end ? flatValue(values, at) : null;
      });
    },
  });
}

function nthValue(call: Call): Framed {
  const place = count(call, call.args[1], 1);
  return inFrame(call.args[0], (start) => start + place - 1);
}

export const WINDOW_FUNCTIONS = byName<Definition<Framed>>({
  row_number: ranking("long", (row, first) => row - first + 1),
  rank: ranking("long", (row, first, _, peers) => startOf(peers, row) - first + 1),
  dense_rank: ranking("long", (row, first, _, { of }) => (of[row] as number) - (of[first] as number) + 1),
  percent_rank: ranking(
    "double",
    (row, first, size, peers) => (startOf(peers, row) - first) / Math.max(1, size - 1),
  ),
  cume_dist: ranking("double", (row, first, size, peers) => (endOf(peers, row) - first) / size),
  ntile: [1, 1, ntile],
  lag: neighbour(-1),
  lead: neighbour(1),
  first_value: [1, 1, ({ args }) => inFrame(args[0], (start) => start)],
  last_value: [1, 1, ({ args }) => inFrame(args[0], (_, end) => end - 1)],
  nth_value: [2, 2, nthValue],
});

/** A frame that only grows is added to. One whose start moves is computed anew. */
export function overFrame(aggregate: Aggregate, part: number, frame: WindowFrame): WindowFunction {
  const compute = async (layout: Layout): Promise<Flat> => {
    const { rows, account } = layout;
    const { budget } = account;
    const { starts, ends } = await framesOf(frame, layout);
    const state = account.part();
    const results = new Results(layout);
    let result: Value = null;
    let accumulator: Accumulator | undefined;
    let [start, end] = [0, 0];
    for (let row = 0; row < rows.length; row++) {
      const [from, to] = [starts[row] as number, Math.max(starts[row] as number, ends[row] as number)];
      if (accumulator && from === start && to === end) {
        results.set(row, result);
        continue;
      }
      if (!accumulator || from !== start || to < end) {
        state.release();
        accumulator = aggregate.start(state, false);
        accumulator.resize(1);
        [start, end] = [from, from];
      }
      budget.work(RESULT_WORK);

      while (end < to) {
        const some = rows.slice(end, Math.min(to, end + MAX_FRAME_ROWS / 8));
        feed(accumulator, aggregate, some, zeros(some.rows));
        end += some.rows;
        if (budget.isTurnOver) await budget.pause();
      }
      result = valueAt(accumulator.result(zeros(1), part), 0);
      if (typeof result === "string") account.hold(weigh(result));
      results.set(row, result);
      if (budget.isTurnOver) await budget.pause();
    }
    return results.flat;
  };
  const { types, inputs, filter } = aggregate;
  return {
    type: types[part] ?? null,
    inputs: [...inputs, ...(filter ? [filter] : []), ...inputsOf(frame)],
    compute,
  };
}
