import { seriesName, toNumber } from "../../../client/models/timeseries.ts";
import type { Labels, Series } from "../../../models/timeseries/index.ts";
import { table } from "../dom.ts";
import { COLOURS, plot } from "../plot.ts";

const DASHES = [[], [8, 4], [2, 3]];

export interface Steps {
  start: number;
  end: number;
  step: number;
}

/** A legend has room only for the labels that tell series apart. */
function legendName(labels: Labels, all: readonly Series[]): string {
  const own = Object.entries(labels).filter(([name, value]) => all.some((one) => one.labels[name] !== value));
  return seriesName(own.length > 0 ? Object.fromEntries(own) : labels);
}

/** Without the last digits that arithmetic leaves behind, as in 0.30000000000000004. */
function numberText(value: number): string {
  return String(Number.isInteger(value) ? value : Number(value.toPrecision(15)));
}

function summary({ labels, samples }: Series): string[] {
  const values = samples.map(([, value]) => toNumber(value));
  const numbers = values.filter((value) => !Number.isNaN(value));
  const ends = [Math.min, Math.max].map((end) => (numbers.length > 0 ? end(...numbers) : Number.NaN));
  return [seriesName(labels), ...[values.at(-1) ?? Number.NaN, ...ends].map(numberText)];
}

/** A line for each series, and the same in words. A step with no finite value is a gap. */
export function seriesChart(
  series: Series[],
  { start, end, step }: Steps,
  signal: AbortSignal,
): HTMLElement[] {
  const times = Array.from({ length: (end - start) / step + 1 }, (_, at) => start + at * step);
  const columns = series.map(({ samples }) => {
    const values = new Map(samples.map(([time, value]) => [time, toNumber(value)]));
    return times.map((time) => (Number.isFinite(values.get(time)) ? (values.get(time) as number) : null));
  });
  const lines = series.map(({ labels }, at) => {
    const column = columns[at] as (number | null)[];
    const stroke = COLOURS[at % COLOURS.length];
    // A value between two gaps makes no line, so it gets a dot.
    const alone = [...column.keys()].filter(
      (place) => column[place] !== null && (column[place - 1] ?? column[place + 1] ?? null) === null,
    );
    return {
      label: legendName(labels, series),
      stroke,
      width: 1.5,
      dash: DASHES[Math.floor(at / COLOURS.length) % DASHES.length],
      points: { show: false, filter: alone, fill: stroke },
      value: (_: unknown, value: number | null) => (typeof value === "number" ? numberText(value) : "–"),
    };
  });
  return [
    plot("The series over time", lines, [times, ...columns], signal).node,
    table("The series", ["Series", "Last", "Least", "Most"], series.map(summary)),
  ];
}
