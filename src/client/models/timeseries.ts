import type { ReadOptions, Status, WriteOptions } from "../../base/api.ts";
import { invalidRequest } from "../../base/errors.ts";
import type { EngineSettings } from "../../contract/settings.ts";
import type { Labels, PromqlResult, SampleValue, timeseries } from "../../models/timeseries/index.ts";
import type { Settings } from "../../models/timeseries/settings.ts";
import type { CallOptions } from "../connection.ts";
import { Store } from "../store.ts";
import type { WriteHandle } from "../write-handle.ts";

/** A number is Unix milliseconds. */
type Time = Date | number;
/** Whole milliseconds, or a text such as `"5m"`. */
type Duration = number | string;
/** An interface will do, if its members are text. */
type TextMembers<L> = { [Name in keyof L]: string | undefined };

export interface Measurement<L = Labels> {
  /** The metric. */
  name: string;
  value: number;
  labels?: L;
  /** Default: now. */
  time?: Time;
}

/** One series at one time, in Unix milliseconds. */
export interface Point {
  labels: Labels;
  time: number;
  value: number;
}

/** One series over a range. */
export interface Line {
  labels: Labels;
  samples: [unixMs: number, value: number][];
}

interface QueryOptions extends ReadOptions, CallOptions {
  /** How old a sample may be and still count. Default: five minutes. */
  lookback?: Duration;
}

interface InstantOptions extends QueryOptions {
  /** Default: now. */
  time?: Time;
  start?: undefined;
}

interface RangeOptions extends QueryOptions {
  start: Time;
  /** Default: now. */
  end?: Time;
  /** Default: what gives about 250 steps. */
  step?: Duration;
}

/** `null` gives a setting its default. */
type Changes<All> = { [Name in keyof All]?: Exclude<All[Name], undefined> | null };
type Sending = WriteOptions & CallOptions;

/** An invalid Date is left for `stringify` to refuse. */
const unixMs = <T>(time: T): T | number => (time instanceof Date && !Number.isNaN(+time) ? +time : time);

function toSample(value: number): SampleValue {
  if (Object.is(value, -0)) return "-0";
  if (typeof value !== "number" || Number.isFinite(value)) return value;
  return Number.isNaN(value) ? "NaN" : value > 0 ? "+Inf" : "-Inf";
}

export const toNumber = (value: SampleValue): number =>
  Number(typeof value === "string" ? value.replace("Inf", "Infinity") : value);

/** Labels as the PromQL selector that finds them. A bare `inf` or `nan` would be a number. */
export function seriesName({ __name__: metric, ...labels }: Labels): string {
  const plain = (name: string): string =>
    /^(?!inf$|nan$)[a-z_:][\w:]*$/i.test(name) ? name : JSON.stringify(name);
  const pairs = Object.entries(labels).map(([name, value]) => `${plain(name)}=${JSON.stringify(value)}`);
  if (metric === undefined) return `{${pairs.join(", ")}}`;
  if (plain(metric) !== metric) return `{${[plain(metric), ...pairs].join(", ")}}`;
  return pairs.length > 0 ? `${metric}{${pairs.join(", ")}}` : metric;
}

/**
 * Labelled series of numbers, queried in PromQL.
 *
 * @example
 * await metrics.record("queue_depth", 12, { labels: { queue: "mail" } });
 * const [deepest] = await metrics.query("topk(1, queue_depth)");
 */
export class TimeseriesStore extends Store<typeof timeseries> {
  /** Stores one sample, or many as one write. A sample replaces one of its series with the same time. */
  record<L extends TextMembers<L>>(
    name: string,
    value: number,
    options?: Sending & Pick<Measurement<L>, "labels" | "time">,
  ): WriteHandle;
  record<L extends TextMembers<L>>(
    measurements: Measurement<L> | readonly Measurement<L>[],
    options?: Sending,
  ): WriteHandle;
  record(
    first: string | Measurement | readonly Measurement[],
    second?: number | Sending,
    { labels, time, ...options }: Sending & Partial<Measurement> = {},
  ): WriteHandle {
    if (typeof first === "string")
      return this.record({ name: first, value: second as number, labels, time }, options);
    const now = Date.now();
    const records = [first].flat().map(({ name, value, labels, time = now }) => ({
      // Without a name, the server would take the series as one that has none.
      labels: { ...labels, __name__: name || (null as never) },
      samples: [[unixMs(time) as number, toSample(value)] satisfies [number, SampleValue]],
    }));
    return this.write(records, second as Sending | undefined);
  }

  /** Evaluates PromQL at one time. A range vector gives a point for each of its samples. */
  query(promql: string, options?: InstantOptions): Promise<Point[]>;
  /** Evaluates PromQL at each step from `start` through `end`. */
  query(promql: string, options: RangeOptions): Promise<Line[]>;
  async query(promql: string, options: InstantOptions | RangeOptions = {}): Promise<Point[] | Line[]> {
    const { time, start, end, step, lookback, signal, ...query } = options as Partial<RangeOptions> & {
      time?: Time;
    };
    // By the clock that `record` goes by, which may be ahead of the server's.
    const now =
      start === undefined ? { time: unixMs(time ?? Date.now()) } : { end: unixMs(end ?? Date.now()) };
    const body = { query: promql, time, start: unixMs(start), end, step, lookback, ...now };
    const { type, series } = await this.call<PromqlResult>("POST", "/query", { query, signal }, body);
    if (type === "string") throw invalidRequest("the query gives a string, and no numbers");
    const lines = series.map(
      ({ labels, samples }): Line => ({
        labels,
        samples: samples.map(([at, value]) => [at, toNumber(value)]),
      }),
    );
    if (start !== undefined) return lines;
    return lines.flatMap(({ labels, samples }) =>
      samples.map(([at, value]) => ({ labels, time: at, value })),
    );
  }

  override configure(settings: Changes<EngineSettings & Settings>, options?: CallOptions): Promise<Status> {
    return super.configure(settings, options);
  }
}
