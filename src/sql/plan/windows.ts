import { AGGREGATES } from "../aggregates/index.ts";
import { sqlError } from "../errors.ts";
import { build } from "../functions/index.ts";
import { overFrame, WINDOW_FUNCTIONS } from "../functions/windows.ts";
import type { Relation } from "../operators/relation.ts";
import { type Window as Planned, type WindowFunction, windowed } from "../operators/window.ts";
import type { Edge, WindowFrame } from "../operators/window-frames.ts";
import { type Call, call, type FrameBound, type Window } from "../syntax/tree.ts";
import { fold } from "../table.ts";
import { arithmetic } from "../terms/arithmetic.ts";
import { keyed } from "../terms/comparisons.ts";
import { slot, type Term } from "../terms/term.ts";
import { lengthOf } from "../types/interval.ts";
import { excerpt } from "../values.ts";
import { compileOrders, planAggregate } from "./aggregates.ts";
import { compile } from "./compile.ts";
import type { Scope, Stage } from "./scope.ts";

function resolved(window: Window, named: ReadonlyMap<string, Window>): Window {
  if (window.base === undefined) return window;
  const base = named.get(fold(window.base));
  if (!base) throw sqlError(`unknown window "${excerpt(window.base)}"`);
  const rest = new Map(named);
  rest.delete(fold(window.base));
  const { partition, order, frame } = resolved(base, rest);
  if (window.partition.length > 0 || (window.order.length > 0 && order.length > 0))
    throw sqlError(`the window "${excerpt(window.base)}" is given a second PARTITION BY or ORDER BY`);
  return { partition, order: [...order, ...window.order], frame: window.frame ?? frame };
}

function edgeOf({ side, offset }: FrameBound, { frame, order }: Window, scope: Scope): Edge {
  const unit = frame?.unit === "rows" ? "rows" : "groups";
  if (!offset) return { unit, by: side === 0 ? 0 : side * Infinity };
  const { caster } = scope.statement;
  const distance = compile(offset, scope);
  const { constant } = distance;
  const size =
    distance.type === "interval" && constant
      ? lengthOf(constant as string)
      : Number.parseFloat(String(constant));
  if (!(size >= 0)) throw sqlError("the offset of a window's frame must be a constant from 0");
  if (frame?.unit !== "range")
    return { unit, by: side * Number(caster.coerce(distance, "long", "a window's frame").constant) };
  const [only, other] = order;
  if (!only || other) throw sqlError("RANGE with an offset needs one expression in ORDER BY");
  const own = compile(only.by, scope);
  const moved = arithmetic(caster, (side === 1) !== only.isDescending ? "+" : "-", own, distance);
  const [key, bound] = caster.comparable([own, moved], "RANGE").map(keyed) as [Term, Term];
  return { unit: "range", key, bound, isDescending: only.isDescending, nullsFirst: only.nullsFirst };
}

function frameOf(window: Window, scope: Scope): WindowFrame {
  const { start = { side: -1 }, end = { side: 0 } }: { start?: FrameBound; end?: FrameBound } =
    window.frame ?? {};
  return { start: edgeOf(start, window, scope), end: edgeOf(end, window, scope) };
}

/** Gives the term of a call with OVER, and adds what computes it to the stage of `outer`. */
export function windowPlanner(outer: Scope, named: ReadonlyMap<string, Window>): (node: Call) => Term {
  const scope: Scope = { ...outer, place: "another window function" };
  const { statement, names } = scope;
  const stage = scope.stage as Stage;
  const known = new Map<string, Term>();
  /** A window can take more functions while nothing has been put on top of it. */
  let last: { print: string; window: Planned; relation: Relation } | undefined;

  function functionOf(node: Call, frame: WindowFrame): [WindowFunction, (result: Term) => Term] {
    const definition = WINDOW_FUNCTIONS.get(node.name);
    if (definition && (node.isDistinct || node.filter || node.order || node.withinGroup))
      throw sqlError(`${node.name} is not an aggregate`);
    if (definition)
      return [
        build(
          definition,
          statement,
          node.name,
          node.args.map((arg) => compile(arg, scope)),
        )(frame),
        (result) => result,
      ];
    if (!AGGREGATES.has(node.name))
      throw sqlError(`${node.name} is neither an aggregate nor a window function, and takes no OVER`);
    const { aggregate, part = 0, finish = (result) => result } = planAggregate(node, scope);
    return [overFrame(aggregate, part, frame), finish];
  }

  function plan(node: Call): Term {
    const over = resolved(node.over as Window, named);
    const [made, finish] = functionOf(node, frameOf(over, scope));
    const print = names.fingerprint({ ...call(""), over: { partition: over.partition, order: over.order } });
    if (last?.print !== print || last.relation !== stage.relation) {
      const partition = over.partition.map((one) => keyed(compile(one, scope)));
      const window: Planned = { partition, orders: compileOrders(over.order, scope), functions: new Map() };
      stage.relation = windowed(statement, stage.relation, window);
      statement.holders++;
      last = { print, window, relation: stage.relation };
    }
    const position = stage.width++;
    last.window.functions.set(position, made);
    return finish(slot(made.type, position));
  }

  return (node) => {
    const print = names.fingerprint(node);
    if (!known.has(print)) known.set(print, plan(node));
    return known.get(print) as Term;
  };
}
