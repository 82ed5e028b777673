// Subqueries in expressions. One that needs no outer row runs once, first. Another runs for each outer key.
import { Account } from "../budget.ts";
import { placed, sqlError, unsupported } from "../errors.ts";
import { quantified } from "../functions/arrays.ts";
import { ABSENT } from "../operators/interners.ts";
import { Keys } from "../operators/keys.ts";
import { applied } from "../operators/lookup.ts";
import { columnsFor, evaluated } from "../operators/relation.ts";
import { limited } from "../operators/streams.ts";
import { type Expr, type Name, operandsOf, type Subquery } from "../syntax/tree.ts";
import { keyed } from "../terms/comparisons.ts";
import { compared } from "../terms/conditions.ts";
import { truths, UNKNOWN_CODE } from "../terms/logic.ts";
import { derived, late, slot, type Term } from "../terms/term.ts";
import { checkLength, jsonText } from "../types/text.ts";
import { arrayType, type SqlType } from "../types/types.ts";
import { detached, type Value, weigh } from "../values.ts";
import { sequence, type Vector, valuesOf } from "../vector.ts";
import { compile } from "./compile.ts";
import { planQuery } from "./query.ts";
import type { Plan, Scope } from "./scope.ts";

/** The outer columns that a subquery names. To the subquery they are constants, which change between its runs. */
export class Correlation {
  readonly args: Term[] = [];
  values: Value[] = [];
  /** It rises with each outer name, so that the planner can tell which parts of the subquery have one. */
  touches = 0;
  readonly #outer: Scope;

  constructor(outer: Scope) {
    this.#outer = outer;
  }

  knows(node: Name): boolean {
    return this.#outer.names.find(node) !== undefined || (this.#outer.correlation?.knows(node) ?? false);
  }

  find(node: Name): Term | undefined {
    if (!this.knows(node)) return undefined;
    const term = compile(node, this.#outer);
    const index = this.args.push(term) - 1;
    this.touches++;
    return { ...late(term.type, () => this.values[index] ?? null), isOuter: true };
  }
}

interface Planned {
  plan: Plan;
  correlation: Correlation;
}

function planned({ query }: Subquery, scope: Scope, width: number | undefined): Planned {
  const correlation = new Correlation(scope);
  const plan = planQuery(query, { statement: scope.statement, named: scope.named, correlation });
  if (width !== undefined && plan.columns.length !== width)
    throw sqlError(
      `a subquery gives ${plan.columns.length} columns where ${width} ${width === 1 ? "is" : "are"} needed`,
    );
  return { plan, correlation };
}

/** How the subquery becomes one value. */
function reader({ use, at }: Subquery, { relation, columns }: Plan): [SqlType | null, () => Promise<Value>] {
  const type = columns[0]?.term.type ?? null;
  async function read<T>(most: number, item: (value: Value) => T): Promise<T[]> {
    const items: T[] = [];
    for await (const frame of limited(relation, 0, most)({ columns: new Set([0]) }))
      for (const value of valuesOf(frame.column(0))) items.push(item(value));
    return items;
  }
  const exists = async (): Promise<Value> => {
    for await (const _ of relation({ columns: new Set() })) return true;
    return false;
  };
  const one = async (): Promise<Value> => {
    const values = await read(2, detached);
    if (values.length > 1)
      throw placed(sqlError("a subquery that stands for a value gives more than one row"), at);
    return values[0] ?? null;
  };
  const all = async (): Promise<Value> => {
    let length = 0;
    const texts = await read(Infinity, (value) => {
      const text = jsonText(value, type);
      length += text.length + 1;
      checkLength(length);
      return detached(text);
    });
    return `[${texts.join()}]`;
  };
  return use === "exists" ? ["boolean", exists] : use === "value" ? [type, one] : [arrayType(type), all];
}

function valueTerm(node: Subquery, { plan, correlation }: Planned, { statement, stage, place }: Scope): Term {
  const [type, read] = reader(node, plan);
  if (correlation.args.length === 0) {
    let value: Value = null;
    statement.preparations.push(async () => {
      value = await read();
      statement.budget.hold(weigh(value));
    });
    return late(type, () => value);
  }
  if (!stage) throw unsupported(`a subquery that names an outer column in ${place}`);
  const run = (values: Value[]): Promise<Value> => {
    correlation.values = values;
    return read();
  };
  const position = stage.width++;
  stage.relation = applied(stage.relation, position, correlation.args, run, statement.budget);
  // The table's statistics do not know this column.
  return { ...slot(type, position), bounds: undefined };
}

export function subqueryTerm(node: Subquery, scope: Scope): Term {
  if (scope.place === "DELETE")
    throw unsupported("a subquery in a DELETE", "select the values first, and pass them as IN ($1)");
  return valueTerm(node, planned(node, scope, node.use === "exists" ? undefined : 1), scope);
}

/** The rows of a subquery, for IN. */
class RowSet {
  readonly #keys: Keys;
  /** The rows with a null, which make a test that finds nothing unknown rather than false. */
  readonly #partial: number[] = [];

  constructor(terms: readonly Term[], account: Account) {
    this.#keys = new Keys(
      terms.map(({ type }) => type),
      account,
    );
  }

  add(vectors: Vector[], rows: number): void {
    const columns = vectors.map(valuesOf);
    let next = this.#keys.size;
    for (const [row, id] of this.#keys.ids(vectors, rows).entries()) {
      if (id !== next) continue;
      next++;
      if (columns.some((values) => values[row] === null)) this.#partial.push(id);
    }
  }

  test(vectors: Vector[], rows: number, work: (bytes: number) => void): Int32Array {
    const columns = vectors.map(valuesOf);
    const partial = Int32Array.from(this.#partial);
    return this.#keys.ids(vectors, rows, false).map((id, row) => {
      const hasNull = columns.some((values) => values[row] === null);
      if (!hasNull && (id !== ABSENT || partial.length === 0)) return id === ABSENT ? 0 : 1;
      if (columns.length === 1) return this.#keys.size === 0 ? 0 : UNKNOWN_CODE;
      let open = hasNull ? sequence(this.#keys.size) : partial;
      for (const [column, values] of columns.entries()) {
        work(40 * open.length);
        const held = values[row] === null ? undefined : valuesOf(this.#keys.values(column, open));
        if (held) open = open.filter((_, at) => held[at] === null || held[at] === values[row]);
      }
      return open.length > 0 ? UNKNOWN_CODE : 0;
    });
  }
}

export function inSubquery(operand: Expr, node: Subquery, scope: Scope): Term {
  if (scope.place === "DELETE") return subqueryTerm(node, scope);
  const { caster, budget, preparations } = scope.statement;
  const fields = (operandsOf(operand, "row") ?? [operand]).map((field) => compile(field, scope));
  const subquery = planned(node, scope, fields.length);
  if (subquery.correlation.args.length > 0) {
    if (fields.length > 1) throw unsupported("a row IN a subquery that names an outer column", "use EXISTS");
    return quantified(true, fields[0] as Term, valueTerm(node, subquery, scope), (a, b) =>
      compared(caster, "=", a, b),
    );
  }
  const pairs = subquery.plan.columns.map(({ term }, at) =>
    caster.comparable([fields[at] as Term, term], "IN").map(keyed),
  );
  const [sought, held] = [0, 1].map((side) => pairs.map((pair) => pair[side] as Term)) as [Term[], Term[]];
  const set = new RowSet(held, new Account(budget, "the subquery of IN gives too many values; use a join"));
  preparations.push(async () => {
    for await (const frame of subquery.plan.relation({ columns: columnsFor(held), isWhole: true }))
      set.add(evaluated(held, frame), frame.rows);
  });
  const evaluate: Term["evaluate"] = (frame) =>
    truths(
      set.test(
        sought.map((term) => term.evaluate(frame)),
        frame.rows,
        (bytes) => budget.work(bytes),
      ),
    );
  return { ...derived("boolean", sought, evaluate), isFixed: false };
}
