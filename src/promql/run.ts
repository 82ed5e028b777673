// Runs a query from its text to its answer. docs/internals/promql.md explains how.
import { hasCode, MillraceError } from "../base/errors.ts";
import { type Answer, Collector } from "./answer.ts";
import { evaluatorOf } from "./evaluate.ts";
import { fromBytes } from "./labels.ts";
import { LIMITS } from "./limits.ts";
import { parseQuery, type Query } from "./parser.ts";
import { type Evaluator, Scope, type Steps } from "./scope.ts";
import { endsOf, ranges, within } from "./select.ts";
import type { SeriesSource } from "./source.ts";
import type { Expression, Span } from "./syntax.ts";
import { overLimit, TooWide, Work } from "./work.ts";

const LOOKBACK_MS = 300_000;
export const TRUNCATED = "results truncated due to limit";

export interface Request extends Span {
  query: string;
  /** How old a sample may be and still count at a step. */
  lookbackMs?: number | undefined;
  /** The most series to give. 0 is all. */
  limit?: number | undefined;
  timeoutMs?: number | undefined;
}

function stepsOf({ start, end, step }: Span): Steps {
  const refuse = (field: string, reason: string): never => {
    throw new MillraceError("invalid_request", `parameter "${field}": ${reason}`, { field });
  };
  if (end < start) refuse("end", "must not be before start");
  const count = step === 0 ? 1 : Math.floor((end - start) / step) + 1;
  if (count > LIMITS.steps + 1)
    refuse("step", `a query has at most ${LIMITS.steps} steps; give a longer one`);
  return { start, step, count };
}

async function collect(evaluator: Evaluator, root: Expression, steps: Steps, into: Collector): Promise<void> {
  if (root.type === "matrix" && (root.kind === "selector" || root.kind === "subquery")) {
    const scope = new Scope(evaluator, root, steps);
    try {
      for await (const all of ranges(scope, root)) {
        const { labels, times, values } = within(all, endsOf(steps, root).start, root.range);
        if (times.length === 0) continue;
        const series = into.open(labels);
        for (let at = 0; at < times.length; at++) into.add(series, times[at] as number, values[at] as number);
      }
    } finally {
      scope.release();
    }
    return;
  }
  for await (const { labels, values, present } of evaluator.vector(root, steps)) {
    const series = into.open(labels);
    for (let at = 0; at < present.length; at++)
      if (present[at]) into.add(series, steps.start + at * steps.step, values[at] as number);
  }
}

const spanOf = ({ step, count }: Steps): number => step * (count - 1);

/** Has an operator take its groups in twice as many parts, where that helps more than fewer steps would. */
function divide({ parts }: Evaluator, { widest }: TooWide, slice: Steps, { isOrdered }: Query): boolean {
  if (!widest || (isOrdered && widest.steps.count === 1)) return false;
  // Most of a long subquery's steps are there however few the query has.
  if (slice.count > 1 && spanOf(widest.steps) <= 2 * spanOf(slice)) return false;
  const more = 2 * (parts.get(widest.node) ?? 1);
  if (more <= LIMITS.parts) parts.set(widest.node, more);
  return more <= LIMITS.parts;
}

/** No step depends on another, so a query that holds too much is run on fewer steps at a time. */
async function collectInSlices(
  evaluator: Evaluator,
  query: Query,
  all: Steps,
  into: Collector,
): Promise<void> {
  const { start, step, count } = all;
  let hasWaited = false;
  for (let done = 0, width = count; done < count; ) {
    const before = into.length;
    const slice = { start: start + done * step, step, count: Math.min(width, count - done) };
    try {
      await collect(evaluator, query.root, slice, into);
      done += slice.count;
    } catch (error) {
      into.length = before;
      if (hasCode(error, "backpressure") && !hasWaited) {
        // A dashboard asks for all its panels at once, and does not try again.
        hasWaited = true;
        await evaluator.work.reserveAll();
      } else if (!(error instanceof TooWide)) throw error;
      else if (divide(evaluator, error, slice, query)) continue;
      else if (slice.count > 1) width = Math.ceil(slice.count / 2);
      else
        throw overLimit(
          `${LIMITS.workingBytes} bytes of memory for one step`,
          "select fewer series, or give its subqueries fewer steps",
        );
    }
  }
}

/** A fault in the request names its `field`. One that only the data shows does not. */
export async function runQuery(source: SeriesSource, request: Request): Promise<Answer> {
  const steps = stepsOf(request);
  const work = new Work(source, request.query, request.timeoutMs);
  const query = parseQuery(request.query, request, work.regexes);
  const { root, sorts, isOrdered } = query;
  const type = request.step > 0 ? "matrix" : root.type;
  for (const at of request.step > 0 ? sorts : [])
    work.note(
      "warning",
      "sort is ineffective for range queries since results are always ordered by labels",
      at,
    );
  const collector = new Collector(source.memory);
  if (root.kind === "string") collector.add(collector.open(""), steps.start, 0);
  else await collectInSlices(evaluatorOf(work, request.lookbackMs ?? LOOKBACK_MS), query, steps, collector);
  work.release();
  const { isCut, ...series } = collector.finish(isOrdered && type === "vector", request.limit || Infinity);
  return {
    type,
    ...series,
    ...(root.kind === "string" && { text: fromBytes(root.value) }),
    warnings: [...work.notes.warning, ...(isCut ? [TRUNCATED] : [])],
    infos: [...work.notes.info],
  };
}
