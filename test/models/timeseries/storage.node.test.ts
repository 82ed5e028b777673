import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { seriesRuns } from "../../../src/models/timeseries/files/runs.ts";
import { timeseries } from "../../../src/models/timeseries/index.ts";
import { sourceOf } from "../../../src/models/timeseries/source.ts";
import { Random } from "../../simulation/random.ts";
import { MemoryStore, NOW, range, tabulate } from "./memory.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const T0 = NOW - 200 * DAY;
const SMALL = { stepWeight: 30_000, lightWeight: 4000, convertBytes: 1000 };

async function load(store, records) {
  await store.write(records);
  await store.flush();
  await store.compact();
}

test.for([
  { series: 1, samples: 10_000 },
  { series: 2000, samples: 1 },
])("a flush at the default size has a delta, with $series series a write", async ({ series, samples }) => {
  const store = new MemoryStore();
  const delta = await store.open();
  for (let write = 0; delta.sizeBytes < timeseries.defaults.flushBytes; write++) {
    const labelsOf = (id) => ({ id: `${samples > 1 ? id : write * series + id}`.padEnd(240, "x") });
    const values = range(samples, (at) => [T0 + write * samples + at, 1]);
    await store.write(range(series, (id) => ({ labels: labelsOf(id), samples: values })));
  }
  const { value } = await timeseries.streamChanges(await store.flush(), store.snapshot).next();
  expect(value).toMatch(/^\{"series":\[\{/);
});

test.for([
  { series: 1, samples: 50_100 },
  { series: 8200, samples: 1 },
])(
  "ten writes of $series series are too much for a delta, which is then null",
  async ({ series, samples }) => {
    const store = new MemoryStore();
    for (const write of range(10, (at) => at)) {
      const values = range(samples, (at) => [T0 + at, 1]);
      await store.write(range(series, (id) => ({ labels: { id: `${write}-${id}` }, samples: values })));
    }
    expect(await timeseries.changes(await store.flush(), store.snapshot)).toBe('{"series":null}');
  },
);

describe("files and their merges", () => {
  const NAMES = ["up", "up2", "u", "é"];
  const EXTRA = [{}, { Zone: "a" }, { _: "b" }, { __name: "c" }, { long: "x".repeat(7000) }];

  test.for([1, 2, 3, 4])("every read is right at every step of compaction, seed %i", async (seed) => {
    const random = new Random(seed);
    const store = new MemoryStore({}, SMALL);
    const written = [];
    const spread = random.pick([HOUR, 30 * DAY]);
    const time = () =>
      random.chance(0.002) ? random.pick([-8.64e15, 0, 8.64e15]) : T0 + (random.int(0, 500) * spread) / 500;
    for (let round = 0; round < 24; round++) {
      const records = random.list(1, 25, () => ({
        labels: { __name__: random.pick(NAMES), id: `${random.int(0, 4)}`, ...random.pick(EXTRA) },
        samples: random.list(0, 30, () => [time(), random.pick([round, round / 8, random.next(), "stale"])]),
      }));
      written.push(...records);
      await store.write(records);
      if (random.chance(0.8)) await store.flush(random.chance(0.3));
      for (let steps = random.int(0, 3); steps > 0; steps--) await store.step(random.chance(0.2));
      const [name, id] = [random.pick(NAMES), `${random.int(0, 4)}`];
      const [start, end] = [time(), time()].sort((a, b) => a - b);
      const [match, passes] = random.pick([
        [`{"${name}"}`, (labels) => labels.__name__ === name],
        [`{id="${id}"}`, (labels) => labels.id === id],
        [`{__name__=~"up.?",id!="${id}"}`, (labels) => labels.__name__.startsWith("up") && labels.id !== id],
      ]);
      expect(tabulate((await store.read("samples", { match, start, end })).series)).toEqual(
        tabulate(written, (time, labels) => time >= start && time <= end && passes(labels)),
      );
    }
    const pages = await store.exported(300, () => store.step(true));
    const all = tabulate(written);
    expect(tabulate(pages.flat())).toEqual(all);
    expect(pages.flat().flatMap(({ samples }) => samples)).toHaveLength(
      Object.values(all).flatMap(Object.keys).length,
    );
  });

  test("the series of one metric are found among many pages, whatever sorts before its name", async () => {
    const store = new MemoryStore();
    const records = NAMES.flatMap((__name__) =>
      EXTRA.flatMap((extra) =>
        range(12, (id) => ({ labels: { __name__, ...extra, z: `${id}`.padEnd(1000) }, samples: [[T0, id]] })),
      ),
    );
    await load(store, [
      ...records,
      ...NAMES.map((__name__) => ({ labels: { __name__ }, samples: [[T0, 1]] })),
    ]);
    for (const name of NAMES) {
      for (const match of [`{"${name}"}`, `{__name__=~"${name}|none"}`])
        expect((await store.read("series", { match })).series, match).toHaveLength(61);
    }
  });

  test("a long series with overwrites comes whole to PromQL, and is downsampled in little memory", async () => {
    const store = new MemoryStore();
    const part = (count, step, value) => [
      { labels: { a: "b" }, samples: range(count, (at) => [T0 + at * step, value]) },
    ];
    await load(store, [...part(30_000, 1, 1), { labels: { a: "c" }, samples: [[T0, 5]] }]);
    for (let at = 1; at < 6; at++)
      await load(store, [{ labels: { a: "b" }, samples: range(30_000, (n) => [T0 + at * 30_000 + n, 1]) }]);
    await store.write(part(180, 1000, 2));
    const found = [];
    for await (const { times, values } of sourceOf(store.view()).select([], { start: 0, end: NOW }))
      found.push([times.length, times.every((time, at) => time === T0 + at), values.reduce((a, b) => a + b)]);
    expect(found).toEqual([
      [180_000, true, 180_180],
      [1, true, 5],
    ]);
    expect(store.heldBytes).toBe(0);
    const { peakBytes } = await store.cold(async () => {
      const { series } = await store.read("samples", { match: '{a="b"}', step: DAY, aggregate: "sum" });
      expect(series[0].samples).toEqual([[T0, 180_180]]);
    });
    expect(peakBytes).toBeLessThan(180_000 * 16 * 0.7);
  });

  test("a changed byte anywhere in a file is an error that names it", async () => {
    const store = new MemoryStore();
    await load(store, [{ labels: { a: "b" }, samples: range(20, (at) => [at, at / 3]) }]);
    for (const { name } of store.files) {
      const bytes = store.objects.get(name);
      for (let at = 0; at < bytes.length; at++) {
        store.objects.set(name, bytes.with(at, bytes[at] ^ 4));
        const reading = () => Promise.all([timeseries.loadImage(store.snapshot), store.read("samples")]);
        await expect(store.cold(reading)).rejects.toThrow(`${name} is damaged`);
      }
      store.objects.set(name, bytes);
    }
  });
});

describe("the cost of an hour", () => {
  const hourOf = (store, start, match = "{}") =>
    store.cold(async () =>
      expect((await store.read("samples", { match, start, end: start + HOUR })).series).not.toEqual([]),
    );

  test("stays flat under daily churn, as do the image and the wake-up", async () => {
    const store = new MemoryStore({ maxSeries: 300 }, { ...SMALL, stepWeight: 1e6 });
    const costs = [];
    for (let day = 0; day < 30; day++) {
      for (const hour of [0, 8, 16])
        await load(
          store,
          range(300, (id) => ({
            labels: { pod: `${day}-${id}` },
            samples: [[T0 + day * DAY + hour * HOUR, id]],
          })),
        );
      if (day !== 2 && day !== 29) continue;
      const { imageBytes } = await store.open();
      const waking = await store.cold(() => timeseries.loadImage(store.snapshot));
      costs.push({
        imageBytes,
        waking,
        first: await hourOf(store, T0),
        last: await hourOf(store, T0 + day * DAY),
      });
    }
    expect(costs[1]).toMatchObject({ imageBytes: costs[0].imageBytes, waking: costs[0].waking });
    for (const { calls, bytes } of [costs[1].first, costs[1].last]) {
      expect(calls).toBe(1);
      expect(bytes).toBeLessThan(store.storedBytes / 10);
    }
    expect((await store.read("series", { end: T0 })).series).toHaveLength(300);
  });

  test.for(["in order of time", "series by series", "with a wrong clock among the senders"])(
    "is a small share of a store loaded %s, and rewriting it stays bounded",
    async (order) => {
      const random = new Random(1);
      const store = new MemoryStore({}, { ...SMALL, stepWeight: 400_000 });
      const series = (id, from, count) => ({
        labels: { id: `${id}` },
        samples: range(count, (at) => [T0 + (from + at) * 15_000, random.int(0, 200)]),
      });
      for (let part = 0; part < 48; part++) {
        const records =
          order === "series by series"
            ? [series(part % 8, 5760 * Math.floor(part / 8), 5760)]
            : range(8, (id) => series(id, part * 720, 720));
        if (order.includes("clock")) records.push({ labels: { id: "late" }, samples: [[part, 1]] });
        await load(store, records);
      }
      const { calls, bytes } = await hourOf(store, T0 + 5 * DAY);
      expect(calls).toBeLessThanOrEqual(4);
      expect(bytes).toBeLessThan(store.storedBytes / 4);
      expect(store.putBytes).toBeLessThan(6 * store.storedBytes);
      expect(seriesRuns(store.files).length).toBeLessThan(36);
    },
  );

  test("a run of much time is split, and writers wait while many runs wait for a merge", async () => {
    const store = new MemoryStore({}, SMALL);
    await load(store, [
      { labels: { a: "b" }, samples: range(30_000, (at) => [NOW - at * 15_000, at]) },
      { labels: { a: "c" }, samples: range(30_000, (at) => [NOW - at * 15_000, at]) },
    ]);
    expect(seriesRuns(store.files).length).toBeGreaterThanOrEqual(2);
    for (let at = 0; at < 24; at++) {
      expect(at > 21 || !store.compaction.isBehind(store.snapshot)).toBe(true);
      await store.write([{ labels: { a: "b" }, samples: [[NOW + at, 1]] }]);
      await store.flush();
    }
    expect(store.compaction.isBehind(store.snapshot)).toBe(true);
    await store.step();
    expect(store.compaction.isBehind(store.snapshot)).toBe(false);
  });
});

describe("size", () => {
  test.for([
    ["whole numbers", 5, 0.6, (random) => random.int(0, 300)],
    ["a counter", 30, 0.6, (random, last) => last + random.int(0, 5000)],
    ["mostly zeros", 30, 0.6, (random) => (random.chance(0.9) ? 0 : 4096 * random.int(1, 9999))],
    ["short decimals", 15, 0.8, (random) => random.int(0, 99_999) / 1000],
    ["sums of decimals", 5, 0.8, (random) => random.int(0, 999) / 10 + random.int(0, 999) / 1000],
    ["any floats", 30, 1, (random) => random.next() ** 3],
  ])("%s, one every %i minutes, take at most %f of their gzipped CSV", async ([, minutes, share, next]) => {
    const random = new Random(1);
    const store = new MemoryStore();
    const samples = [];
    for (let at = 0; at < 3000; at++)
      samples.push([T0 + at * minutes * 60_000, next(random, samples.at(-1)?.[1] ?? 0)]);
    for (let at = 0; at < 3000; at += 100)
      await load(store, [{ labels: { a: "b" }, samples: samples.slice(at, at + 100) }]);
    const csv = samples.map(([time, value]) => `${new Date(time).toISOString().slice(0, 19)},${value}\n`);
    expect(store.storedBytes).toBeLessThan(share * gzipSync(csv.join("")).length);
    expect((await store.read("samples")).series[0].samples).toEqual(samples);
  });
});
