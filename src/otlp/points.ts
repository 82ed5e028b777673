// The numbers in one data point, for each type of metric.
import { Fault, type Field, fields, type Message } from "./message.ts";
import { boundLabel } from "./prometheus-names.ts";
import type { Report } from "./report.ts";

const MAX_BUCKETS = 10_000;
const NUMBER = fields({ asDouble: 4, asInt: 6, attributes: 7, flags: 8 });
const HISTOGRAM = fields({ count: 4, sum: 5, bucketCounts: 6, explicitBounds: 7, attributes: 9, flags: 10 });
const SUMMARY = fields({ count: 4, sum: 5, quantileValues: 6, attributes: 7, flags: 8 });
const QUANTILE = fields({ quantile: 1, value: 2 });

/** One number of a point, and what sets its series apart from the point's others. */
export interface Reading {
  suffix: string;
  label?: [name: string, value: string];
  value: number;
}

export interface PointType {
  attributes: Field;
  flags: Field;
  /** `isStale`: the point has no recorded value, and only its series matter. */
  read(point: Message, isStale: boolean, report: Report): Reading[];
}

function listOf<T>(items: Iterable<T>, { name }: Field): T[] {
  const list: T[] = [];
  for (const item of items)
    if (list.push(item) > MAX_BUCKETS) throw new Fault(`it has over ${MAX_BUCKETS} ${name}`);
  return list;
}

function toDouble(integer: bigint, report: Report): number {
  const double = Number(integer);
  if (BigInt(double) !== integer) report.warn("an integer above 2^53 was stored as the nearest double");
  return double;
}

function checkRising(bounds: number[], { name }: Field): void {
  if (bounds.some((bound, at) => Number.isNaN(bound) || bound <= (bounds[at - 1] ?? Number.NaN)))
    throw new Fault(`its ${name} do not rise`);
}

export const NUMBER_POINT: PointType = {
  ...NUMBER,
  read(point, isStale, report) {
    const kind = point.oneOf([NUMBER.asDouble, NUMBER.asInt]);
    if (kind === undefined && !isStale) throw new Fault("it has neither asDouble nor asInt");
    const value =
      kind === NUMBER.asInt ? toDouble(point.sfixed64(kind), report) : point.double(NUMBER.asDouble);
    return [{ suffix: "", value }];
  },
};

export const HISTOGRAM_POINT: PointType = {
  ...HISTOGRAM,
  read(point, isStale, report) {
    const { bucketCounts, explicitBounds } = HISTOGRAM;
    const count = point.fixed64(HISTOGRAM.count);
    const counts = listOf(point.fixed64s(bucketCounts), bucketCounts);
    const bounds = listOf(point.doubles(explicitBounds), explicitBounds);
    checkRising(bounds, explicitBounds);
    if (!isStale && counts.length + bounds.length > 0 && counts.length !== bounds.length + 1)
      throw new Fault(
        `it has ${counts.length} bucketCounts, and its explicitBounds make ${bounds.length + 1} buckets`,
      );
    const readings: Reading[] = [];
    let below = 0n;
    for (const [at, bound] of bounds.entries()) {
      if (bound === Infinity) break;
      below += counts[at] ?? 0n;
      readings.push({ suffix: "_bucket", label: ["le", boundLabel(bound)], value: toDouble(below, report) });
    }
    if (!isStale && below > count) throw new Fault(`its count is ${count}, and its buckets hold more`);
    const value = toDouble(count, report);
    readings.push({ suffix: "_bucket", label: ["le", "+Inf"], value }, { suffix: "_count", value });
    if (point.has(HISTOGRAM.sum)) readings.push({ suffix: "_sum", value: point.double(HISTOGRAM.sum) });
    return readings;
  },
};

export const SUMMARY_POINT: PointType = {
  ...SUMMARY,
  read(point, _, report) {
    const quantiles = listOf(point.messages(SUMMARY.quantileValues), SUMMARY.quantileValues)
      .map((one) => ({ quantile: one.double(QUANTILE.quantile), value: one.double(QUANTILE.value) }))
      .sort((a, b) => a.quantile - b.quantile);
    checkRising(
      quantiles.map(({ quantile }) => quantile),
      SUMMARY.quantileValues,
    );
    return [
      ...quantiles.map(
        ({ quantile, value }): Reading => ({ suffix: "", label: ["quantile", boundLabel(quantile)], value }),
      ),
      { suffix: "_count", value: toDouble(point.fixed64(SUMMARY.count), report) },
      { suffix: "_sum", value: point.double(SUMMARY.sum) },
    ];
  },
};
