// Classic histograms: series that differ only in `le`, each of which counts all that is at or below it.
import { quantileParameter } from "./aggregate.ts";
import { beyondQuantiles } from "./folds.ts";
import { gathered, nameless, type Row } from "./held.ts";
import { fromBytes, type LabelSet, labelValue, METRIC_NAME, withLabel } from "./labels.ts";
import { parseNumber } from "./numbers.ts";
import type { Scope, Tracks } from "./scope.ts";
import type { Call, Expression } from "./syntax.ts";

/** Counts that differ by less than this share of their sum differ only by rounding. */
const ROUNDING = 1e-12;

/** One histogram at one step. */
class Buckets {
  readonly bounds: number[] = [];
  readonly counts: number[] = [];
  length = 0;

  /** `rows` ascend by their bound. Those that spell the same bound are added up. */
  load(rows: readonly (Row & { tag: number })[], step: number): void {
    const { bounds, counts } = this;
    let length = 0;
    for (const { tag, values, present } of rows) {
      if (!present[step]) continue;
      const repeats = length > 0 && bounds[length - 1] === tag;
      if (!repeats) bounds[length++] = tag;
      counts[length - 1] = (repeats ? (counts[length - 1] as number) : 0) + (values[step] as number);
    }
    this.length = length;
  }

  /** NaN without a bucket for +Inf, or with nothing in it. */
  get total(): number {
    const last = this.length - 1;
    return (this.bounds[last] === Infinity && this.counts[last]) || Number.NaN;
  }

  /** Raises each count to the one before it. True if one was lower by more than rounding. */
  repair(): boolean {
    const { counts } = this;
    let fell = false;
    for (let at = 1; at < this.length; at++) {
      const before = counts[at - 1] as number;
      const count = counts[at] as number;
      const isClose = Math.abs(count - before) < ROUNDING * (Math.abs(count) + Math.abs(before));
      if (isClose || count < before) counts[at] = before;
      fell ||= !isClose && count < before;
    }
    return fell;
  }

  quantile(q: number): number {
    const { bounds, counts, length, total } = this;
    if (length < 2 || Number.isNaN(total)) return Number.NaN;
    const rank = q * total;
    let at = 0;
    while (at < length - 1 && !((counts[at] as number) >= rank)) at++;
    if (at === length - 1) return bounds[at - 1] as number;
    const upper = bounds[at] as number;
    if (at === 0 && upper <= 0) return upper;
    const lower = at === 0 ? 0 : (bounds[at - 1] as number);
    const below = at === 0 ? 0 : (counts[at - 1] as number);
    return lower + (upper - lower) * ((rank - below) / ((counts[at] as number) - below));
  }

  fraction(lower: number, upper: number): number {
    const { total } = this;
    if (Number.isNaN(total) || Number.isNaN(lower) || Number.isNaN(upper)) return Number.NaN;
    if (lower >= upper) return 0;
    return (Math.min(total, this.#countBelow(upper)) - Math.min(total, this.#countBelow(lower))) / total;
  }

  /** What an endless bucket holds is taken to lie at its endless end. */
  #countBelow(value: number): number {
    let lower = (this.bounds[0] as number) > 0 ? 0 : -Infinity;
    let below = 0;
    for (let at = 0; at < this.length && value > lower; at++) {
      const upper = this.bounds[at] as number;
      const count = this.counts[at] as number;
      if (value < upper)
        return Number.isFinite(lower) ? below + ((count - below) * (value - lower)) / (upper - lower) : count;
      lower = upper;
      below = count;
    }
    return below;
  }
}

function forMetric(labels: LabelSet): string {
  const name = labelValue(labels, METRIC_NAME);
  return name && ` for metric name ${JSON.stringify(fromBytes(name))}`;
}

async function* measured(scope: Scope, { name, args }: Call, inner: Expression): Tracks {
  const { work } = scope;
  const isQuantile = name === "histogram_quantile";
  const firsts = await (isQuantile
    ? quantileParameter(scope, args[0] as Expression)
    : scope.scalar(args[0] as Expression));
  const seconds = isQuantile ? firsts : await scope.scalar(args[1] as Expression);
  const histograms = gathered<number>(scope, scope.vector(inner), (labels) => {
    const text = fromBytes(labelValue(labels, "le"));
    const bound = parseNumber(text);
    if (bound !== undefined && !Number.isNaN(bound)) return [withLabel(labels, "le", ""), bound];
    const message = `bucket label "le" is missing or has a malformed value of ${JSON.stringify(text)}`;
    work.note("warning", message + forMetric(labels), inner.at);
    return undefined;
  });
  const track = scope.track();
  const buckets = new Buckets();
  for await (const [labels, rows] of histograms) {
    rows.sort((a, b) => (a.tag < b.tag ? -1 : a.tag > b.tag ? 1 : 0));
    let fell = false;
    for (let step = 0; step < firsts.length; step++) {
      const first = firsts[step] as number;
      buckets.load(rows, step);
      track.present[step] = buckets.length > 0 ? 1 : 0;
      if (isQuantile && buckets.repair()) fell = true;
      track.values[step] = isQuantile
        ? (beyondQuantiles(first) ?? buckets.quantile(first))
        : buckets.fraction(first, seconds[step] as number);
      if (work.spend(3 * rows.length)) await work.pause();
    }
    if (fell) {
      const message =
        "input to histogram_quantile needed to be fixed for monotonicity (a bucket counts less than a lower one)";
      work.note("info", message + forMetric(labels), inner.at);
    }
    track.labels = labels;
    yield track;
  }
}

/** `histogram_quantile` and `histogram_fraction`. */
export function histogram(scope: Scope, node: Call): Tracks {
  const inner = node.args.at(-1) as Expression;
  return nameless(scope, measured(scope, node, inner), inner);
}
