import assert from "node:assert/strict";
import { sizeTiered } from "../../../src/lsm/compaction.ts";
import { timeseries } from "../../../src/models/timeseries/index.ts";
import { policy } from "../../../src/models/timeseries/storage.ts";
import type { Driver } from "../driver.ts";
import { World } from "../world.ts";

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
  model: { ...timeseries, compaction: sizeTiered({ ...policy, stepBytes: 400 }) },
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

  initial: (settings) => ({ settings, series: [], written: [] }),
  apply(state, { records }, { now }) {
    const oldest = horizon(state.settings, now);
    const kept = records
      .map(({ labels, samples }) => ({ labels, samples: samples.filter(([time]) => time >= oldest) }))
      .filter(({ samples }) => samples.length > 0);
    const names = new Set(kept.map(({ labels }) => nameOf(labels)));
    const hasExpired = ({ labels, samples }) =>
      !names.has(nameOf(labels)) && samples.every(([time]) => time < Math.floor(oldest / DAY_MS) * DAY_MS);
    const staying = state.series.filter((one) => !hasExpired(one));
    const all = new Set([...names, ...staying.map(({ labels }) => nameOf(labels))]);
    assert(all.size <= (state.settings.maxSeries ?? 100_000), "the write must be refused");
    state.series = staying;
    for (const { labels, samples } of kept) {
      const known = staying.find((one) => nameOf(one.labels) === nameOf(labels));
      if (known) known.samples.push(...samples);
      else staying.push({ labels, samples: [...samples] });
    }
    state.written.push(...kept);
    const count = (list) => list.reduce((sum, { samples }) => sum + samples.length, 0);
    const expired = count(records) - count(kept);
    return { samples: count(kept), ...(expired > 0 && { expired }) };
  },
  check(state, { name, query: { match = "{}", start = -Infinity, end = Infinity } }, result, now) {
    const oldest = Math.max(start, horizon(state.settings, now));
    const matching = state.series.filter(({ labels }) => SELECTORS[match](labels));
    if (name === "series") {
      const living = tabulate(matching, (time) => time >= Math.floor(oldest / DAY_MS) * DAY_MS);
      assert.deepEqual(result.series.map(nameOf), Object.keys(living).sort());
      return;
    }
    const series = result.series ?? result.records;
    const expected = tabulate(matching, (time) => time >= oldest && time <= end);
    assert.deepEqual(tabulate(series), expected);
    const times = (samples) => samples.map(([time]) => time);
    for (const [one, samples] of Object.entries(expected)) {
      const shown = series
        .filter(({ labels }) => nameOf(labels) === one)
        .flatMap((part) => times(part.samples));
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
