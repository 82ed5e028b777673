import assert from "node:assert/strict";
import { compactionOf } from "../../../src/models/timeseries/compaction/index.ts";
import { timeseries } from "../../../src/models/timeseries/index.ts";
import type { Driver } from "../driver.ts";
import { World } from "../world.ts";

const HOUR_MS = 3_600_000;
const DAY_MS = 86_400_000;
const START = new World(0).now;
const MIDNIGHT = Math.floor(START / DAY_MS) * DAY_MS - DAY_MS;
const TIMES = [-DAY_MS, -900_001, -2, -1, 0, 1, 15_000, 900_000, DAY_MS].map((offset) => MIDNIGHT + offset);
const ODD_VALUES = ["NaN", "+Inf", "-Inf", "-0", "stale", "NaN:fff8000000000000", Math.PI, 1e300];

const SELECTORS = {
  "{}": () => true,
  up: (labels) => labels.__name__ === "up",
  'load{host="é"}': (labels) => labels.__name__ === "load" && labels.host === "é",
  '{host=~"[ab].*"}': (labels) => ["a", "b"].includes(labels.host),
  '{host!="a", __name__!~"u."}': (labels) => labels.host !== "a" && labels.__name__ !== "up",
  '{host=""}': (labels) => labels.host === undefined,
};

const nameOf = (labels) => `${labels.__name__} ${labels.host ?? ""}`;
const lastHour = ({ samples }) =>
  Math.floor(samples.reduce((last, [time]) => Math.max(last, time), -Infinity) / HOUR_MS);
const horizon = ({ retentionSeconds }, now) => now - (retentionSeconds ?? Infinity) * 1000;

/** Series as `{name: {time: value}}`, without the empty ones. */
function tabulate(series, keep = (_time) => true) {
  const table = {};
  for (const { labels, samples } of series) {
    for (const [time, value] of samples)
      if (keep(time)) table[nameOf(labels)] = { ...table[nameOf(labels)], [time]: value };
  }
  return table;
}

export default {
  // Short steps, so that reads meet merges that are half done.
  model: {
    ...timeseries,
    compaction: compactionOf({ stepWeight: 300, lightWeight: 64_000, convertBytes: 1000 }),
  },
  settings: (random) => ({
    maxSeries: random.pick([4, 100_000]),
    // Yesterday's midnight passes out of retention a few seconds into the run.
    ...(random.chance(0.4) && { retentionSeconds: Math.ceil((START - MIDNIGHT) / 1000) + random.span(8) }),
  }),
  write(random, id) {
    const times = random.chance(0.5) ? TIMES.slice(0, 4) : TIMES;
    const value = () => (random.chance(0.15) ? random.pick(ODD_VALUES) : id / random.pick([1, 100]));
    const records = random.list(1, 2, () => ({
      labels: { __name__: random.pick(["up", "load"]), host: random.pick(["a", "b", "é", undefined]) },
      samples: random.list(0, 3, () => [random.pick(times), value()]),
    }));
    if (random.chance(0.25)) {
      const labels = { __name__: "sum", host: random.pick(["a", undefined]) };
      const samples = random.list(1, 2, () => [random.pick(times), id]);
      records.push({ labels, samples, kind: random.chance(0.9) ? "add" : "total" });
    }
    return { records: JSON.parse(JSON.stringify(records)) };
  },
  read(random) {
    const match = random.pick(Object.keys(SELECTORS));
    const [start, end] = [random.pick(TIMES), random.pick(TIMES)].sort((a, b) => a - b);
    if (random.chance(0.15)) return { name: "export", query: {} };
    if (random.chance(0.15)) return { name: "series", query: { match } };
    return { name: "samples", query: random.chance(0.5) ? { match } : { match, start, end } };
  },
  everything: ["samples", "series", "export"].map((name) => ({ name, query: {} })),

  initial: (settings) => ({ settings, written: [], totals: {} }),
  apply(state, { records }, { now }) {
    const oldest = horizon(state.settings, now);
    const totals = { ...state.totals };
    const absolute = records.map(({ labels, samples, kind }) => ({
      labels,
      kind,
      samples: samples.map(([time, value]) => {
        if (!kind) return [time, value];
        const [last, total] = totals[nameOf(labels)]?.[0] >= oldest ? totals[nameOf(labels)] : [time, 0];
        const sample = [Math.max(time, last), kind === "add" ? total + value : value];
        if (sample[0] >= oldest) totals[nameOf(labels)] = sample;
        return sample;
      }),
    }));
    const retained = absolute.map((one) => ({
      ...one,
      samples: one.samples.filter(([time]) => time >= oldest),
    }));
    const kept = retained.filter(({ samples, kind }) => samples.length > 0 && kind !== "total");
    const all = [...state.written, ...kept];
    const newest = Math.max(...all.map(lastHour));
    const active = all.filter((one) => lastHour(one) >= newest - 1).map(({ labels }) => nameOf(labels));
    assert(new Set(active).size <= (state.settings.maxSeries ?? 100_000), "the write must be refused");
    Object.assign(state, { written: all, totals });
    const count = (list) => list.reduce((sum, { samples }) => sum + samples.length, 0);
    const expired = count(records) - count(retained);
    return { samples: count(kept), ...(expired > 0 && { expired }) };
  },
  check(state, { name, query: { match = "{}", start = -Infinity, end = Infinity } }, result, now) {
    const oldest = Math.max(start, horizon(state.settings, now));
    const matching = state.written.filter(({ labels }) => SELECTORS[match](labels));
    if (name === "series") {
      const living = tabulate(matching, (time) => time >= oldest);
      assert.deepEqual(result.series.map(nameOf), Object.keys(living).sort());
      return;
    }
    const { total = [], series = [] } = Object.groupBy(
      result.series ?? result.records,
      ({ kind }) => kind ?? "series",
    );
    if (name === "export") {
      const shown = total.map(({ labels, samples }) => [nameOf(labels), ...samples]);
      assert.deepEqual(
        shown.sort(),
        Object.entries(state.totals)
          .filter(([, [time]]) => time >= oldest)
          .sort(),
      );
    }
    const expected = tabulate(matching, (time) => time >= oldest && time <= end);
    assert.deepEqual(tabulate(series), expected);
    const times = (samples) => samples.map(([time]) => time);
    for (const [one, samples] of Object.entries(expected)) {
      const shown = series
        .filter(({ labels }) => nameOf(labels) === one)
        .flatMap((part) => times(part.samples));
      // An export of a store that has had more series than its limit starts with the newest hour.
      if (name === "export" && state.settings.maxSeries === 4) shown.sort((a, b) => a - b);
      assert.deepEqual(
        shown,
        Object.keys(samples)
          .map(Number)
          .sort((a, b) => a - b),
      );
    }
  },
  checkDelta(before, after, delta, now) {
    const retained = (time) => time >= horizon(after.settings, now);
    assert.deepEqual(
      tabulate(delta.series, retained),
      tabulate(after.written.slice(before.written.length), retained),
    );
  },
} satisfies Driver;
