// `DELETE FROM t WHERE …` as a predicate that a table can store, and apply to its rows at any later time.
import type { Json } from "../base/api.ts";
import { corrupt, hasCode } from "../base/errors.ts";
import { type Host, QueryBudget } from "./budget.ts";
import { filtered, scanned } from "./operators/streams.ts";
import { compileCondition } from "./plan/compile.ts";
import { planFrom } from "./plan/from.ts";
import { Names } from "./plan/names.ts";
import { rowScope } from "./plan/scope.ts";
import { outermost } from "./plan/statement.ts";
import type { Statistics } from "./statistics.ts";
import { parseDelete } from "./syntax/parse.ts";
import type { Name } from "./syntax/tree.ts";
import type { Column, Table } from "./table.ts";
import { Frame } from "./terms/frame.ts";
import { mayHold, mustHold, rowsWhere } from "./terms/logic.ts";
import type { Term } from "./terms/term.ts";
import type { TimeUnit } from "./time.ts";
import type { ColumnType } from "./values.ts";
import type { Batch, Vector } from "./vector.ts";

const VERSION = 1;
const DELETE = /^(?:\s|--[^\n]*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*delete\b/i;

/** All that the statement's meaning depends on, as it was when the statement was made. */
export type StoredPredicate = {
  version: number;
  store: string;
  sql: string;
  params: Json[];
  now: number;
  timeUnit: TimeUnit | null;
  bucketSeconds: number;
  columns: [position: number, name: string, type: ColumnType | null][];
};

export interface Predicate {
  /** The columns that it reads. */
  positions: ReadonlySet<number>;
  /** False if it holds for no row within these bounds. */
  mayHold(statistics: Statistics): boolean;
  /** True only if it holds for every row within these bounds. */
  mustHold(statistics: Statistics): boolean;
  /** The rows for which it holds, ascending. It does not hold where it fails, as by a division by zero. */
  select(batch: Batch): Int32Array;
}

export function isDelete(sql: string): boolean {
  return DELETE.test(sql);
}

/** A predicate's own memory is bounded by its text, and its work by the batch that it is given. */
const UNCOUNTED: Host = { memory: { hold() {}, async reserve() {} }, async pause() {} };

const uncounted = (): QueryBudget => new QueryBudget(Infinity, UNCOUNTED);

/** It adds each column that the statement names to `named`, also one that the condition turns out not to need. */
function conditionOf(
  stored: Omit<StoredPredicate, "columns">,
  columns: readonly Column[],
  budget: QueryBudget,
  named?: Set<number>,
): Term {
  const { store, sql, params, now, timeUnit, bucketSeconds } = stored;
  const { statement, parameters } = parseDelete(sql, store);
  const settings = { timeUnit: timeUnit ?? undefined, bucketSeconds };
  const table = { store, schema: { columns }, now, settings, rowCount: 0, async *scan() {} };
  const surroundings = outermost(table, budget, params, parameters);
  const names = new Names(
    planFrom(statement.from, 0, surroundings, true).columns,
    surroundings.statement.parameters,
  );
  const scope = rowScope(surroundings, names, "DELETE");
  const reference = (node: Name): Term => {
    const term = scope.reference(node);
    named?.add(term.position as number);
    return term;
  };
  return surroundings.statement.caster.computed(
    compileCondition(statement.where, { ...scope, reference }, "WHERE"),
  );
}

/** Throws `invalid_request` for a statement that is wrong. It depends on nothing but its arguments. */
export function planDeletion(
  { store, schema, settings, now }: Pick<Table, "store" | "schema" | "settings" | "now">,
  sql: string,
  params: readonly unknown[],
): StoredPredicate {
  const { timeUnit = null, bucketSeconds } = settings;
  const stored = { version: VERSION, store, sql, params: params as Json[], now, timeUnit, bucketSeconds };
  const named = new Set<number>();
  conditionOf(stored, schema.columns, uncounted(), named);
  const columns = schema.columns.map(({ name, type }, at): StoredPredicate["columns"][0] => [at, name, type]);
  return { ...stored, columns: columns.filter(([at]) => named.has(at)) };
}

function storedCondition(stored: StoredPredicate, budget: QueryBudget): Term {
  if (stored.version !== VERSION) throw corrupt("a DELETE", `it has format version ${stored.version}`);
  const columns: Column[] = [];
  for (const [at, name, type] of stored.columns) columns[at] = { name, type };
  return conditionOf(stored, columns, budget);
}

/** A frame on which the condition fails is halved, until the rows at fault are alone. */
function selectSafely(condition: Term, frame: Frame): Int32Array {
  try {
    return rowsWhere(condition, frame);
  } catch (error) {
    if (!hasCode(error, "invalid_request", "limit_exceeded")) throw error;
    if (frame.rows === 1) return new Int32Array(0);
    const half = frame.rows >> 1;
    const second = selectSafely(condition, frame.slice(half, frame.rows)).map((row) => row + half);
    return Int32Array.from([...selectSafely(condition, frame.slice(0, half)), ...second]);
  }
}

export function compilePredicate(stored: StoredPredicate): Predicate {
  const budget = uncounted();
  const condition = storedCondition(stored, budget);
  return {
    positions: new Set(condition.uses),
    mayHold: (statistics) => mayHold(condition, statistics),
    mustHold: (statistics) => mustHold(condition, statistics),
    select(batch) {
      if (batch.rows === 0) return new Int32Array(0);
      // Read first, so that a fault of the table's is never taken for one of the condition's.
      const vectors = new Map(condition.uses.map((position) => [position, batch.column(position)]));
      return selectSafely(
        condition,
        new Frame(budget, batch.rows, (position) => vectors.get(position) as Vector),
      );
    },
  };
}

/** How many rows the statement would delete now. Unlike `select`, it throws if the condition fails on one. */
export async function countMatches(table: Table, stored: StoredPredicate): Promise<number> {
  const budget = new QueryBudget(table.settings.queryBudgetBytes, table);
  let count = 0;
  const absorbs = (_: Statistics, rows: number): boolean => {
    count += rows;
    return true;
  };
  const matches = filtered(scanned(table, budget), storedCondition(stored, budget));
  for await (const { rows } of matches({ columns: new Set(), absorbs, isWhole: true })) count += rows;
  return count;
}
