// WITH, UNION and its kin, VALUES, and what follows them.
import { count } from "../aggregates/sums.ts";
import { blaming, placed, sqlError, unsupported } from "../errors.ts";
import { grouped } from "../operators/group.ts";
import { concatenated, filtered, projected, singleRow } from "../operators/streams.ts";
import type { Expr, Query, Select, SetOperation } from "../syntax/tree.ts";
import { fold } from "../table.ts";
import { equal } from "../terms/comparisons.ts";
import { is, junction, not } from "../terms/logic.ts";
import { constant, slot, type Term } from "../terms/term.ts";
import { excerpt } from "../values.ts";
import { compile } from "./compile.ts";
import { sourceOf } from "./from.ts";
import { Names } from "./names.ts";
import { countRelation, type Plan, rowScope, type Scope, type Surroundings } from "./scope.ts";
import { planSelect } from "./select.ts";

const EVERYTHING: Select = {
  kind: "select",
  distinct: false,
  items: [{ expr: { kind: "star", qualifier: [], excluded: [] } }],
  windows: new Map(),
};

const emptyScope = (surroundings: Surroundings, place: string): Scope =>
  rowScope(surroundings, new Names([], surroundings.statement.parameters), place);

function countOf(node: Expr | undefined, clause: string, surroundings: Surroundings): number | undefined {
  if (!node) return undefined;
  const { caster } = surroundings.statement;
  const { constant: fixed } = caster.computed(
    caster.number(compile(node, emptyScope(surroundings, clause)), clause),
  );
  if (fixed === null) return undefined;
  if (fixed !== undefined && Number.isInteger(Number(fixed)) && Number(fixed) >= 0) return Number(fixed);
  throw placed(sqlError(`${clause} takes a constant whole number from 0`), node.at);
}

/** Each query of WITH is planned when it is first named, and run wherever it is. */
function withNamed(queries: Query["with"], outer: Surroundings): Surroundings {
  let { named } = outer;
  for (const { name, columns: names, query } of queries) {
    const surroundings = { statement: outer.statement, named };
    let plan: Plan | undefined;
    named = new Map(named).set(fold(name), () => {
      plan ??= planQuery(query, surroundings);
      if (names.length > plan.columns.length)
        throw sqlError(`"${excerpt(name)}" names more columns than it has`);
      return {
        ...plan,
        columns: plan.columns.map((column, at) => ({ ...column, name: names[at] ?? column.name })),
      };
    });
  }
  return { ...outer, named };
}

/** The rows of all `plans`, in types that fit each. One more column tells whether a row is of the first. */
function stacked(plans: readonly Plan[], clause: string, { statement }: Surroundings): Plan {
  const [first] = plans as [Plan];
  if (plans.some(({ columns }) => columns.length !== first.columns.length))
    throw sqlError(`the parts of ${clause} differ in their number of columns`);
  const unified = first.columns.map((_, at) =>
    statement.caster.unify(
      plans.map(({ columns }) => columns[at]?.term as Term),
      clause,
    ),
  );
  const parts = plans.map(({ relation }, index) =>
    projected(relation, [...unified.map((terms) => terms[index] as Term), constant("boolean", index === 0)]),
  );
  return {
    columns: first.columns.map(({ name }, at) => ({ name, term: slot(unified[at]?.[0]?.type ?? null, at) })),
    relation: concatenated(parts),
    isSmall: plans.every(({ isSmall }) => isSmall),
  };
}

function combined({ kind, keepsAll, left, right }: SetOperation, surroundings: Surroundings): Plan {
  const { statement } = surroundings;
  const clause = kind.toUpperCase();
  if (keepsAll && kind !== "union") throw unsupported(`${clause} ALL`);
  const all = stacked(
    [left, right].map((part) => planQuery(part, surroundings)),
    clause,
    surroundings,
  );
  if (keepsAll) return all;
  statement.holders++;
  const width = all.columns.length;
  const counts = [true, false].map((isFirst) => ({
    ...count(),
    filter: is(slot("boolean", width), isFirst),
  }));
  const groups = grouped(statement, all.relation, {
    keys: all.columns.map(({ term }) => term),
    columnAt: (position) =>
      position < width
        ? { key: position }
        : { aggregate: counts[position - width] as (typeof counts)[0], part: 0 },
  });
  if (kind === "union") return { ...all, relation: groups };
  const [notLeft, notRight] = [0, 1].map((side) =>
    equal(slot("long", width + side), constant("long", 0)),
  ) as [Term, Term];
  return {
    ...all,
    relation: filtered(groups, junction(false, [not(notLeft), kind === "except" ? notRight : not(notRight)])),
  };
}

function valuesPlan(rows: readonly Expr[][], surroundings: Surroundings): Plan {
  const scope = emptyScope(surroundings, "VALUES");
  const relation = singleRow(surroundings.statement.budget);
  const plans = rows.map((row) => ({
    columns: row.map((expr, at) => ({ name: `column${at + 1}`, term: compile(expr, scope) })),
    relation,
    isSmall: true,
  }));
  return stacked(plans, "VALUES", surroundings);
}

export function planQuery(query: Query, outer: Surroundings, isOutermost = false): Plan {
  return blaming(query, () => planned(query, outer, isOutermost));
}

function planned(query: Query, outer: Surroundings, isOutermost: boolean): Plan {
  countRelation(outer.statement);
  const surroundings = withNamed(query.with, outer);
  const { body, order } = query;
  const offset = countOf(query.offset, "OFFSET", surroundings) ?? 0;
  const limit = countOf(query.limit, "LIMIT", surroundings) ?? Infinity;
  const tail = { order, offset, limit, isOutermost };
  if (body.kind === "select") return planSelect(body, tail, surroundings);
  const plan =
    body.kind === "query"
      ? planQuery(body, surroundings)
      : body.kind === "values"
        ? valuesPlan(body.rows, surroundings)
        : blaming(body, () => combined(body, surroundings));
  const isBare = Array.isArray(order) && order.length === 0 && !query.offset && !query.limit;
  return isBare ? plan : planSelect(EVERYTHING, tail, surroundings, sourceOf(plan, 0));
}
