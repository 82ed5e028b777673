import { describe, expect, test } from "vitest";
import { Random } from "../../simulation/random.ts";
import { advanceClock, TestStore } from "../support/store.ts";
import { atEveryStage, create, DAY_MS, exported, samples, storedBytes, T0 } from "./support.ts";

const up = (list, more = {}) => ({ labels: { __name__: "up", ...more }, samples: list });
const range = (count, make) => Array.from({ length: count }, (_, at) => make(at));

describe("writes", () => {
  test("the first write makes the store", async () => {
    const store = new TestStore("timeseries");
    expect(await store.write(up([[T0, 1]]))).toMatchObject({ epoch: 1, records: 1, samples: 1 });
    expect(await samples(store, { match: "up" })).toEqual([up([[T0, 1]])]);
    expect((await store.status()).settings.maxSeries).toBe(100_000);
  });

  test("samples come back in order of time, and on an equal time the last write wins", async () => {
    const store = await create();
    await store.write(
      up([
        [T0 + DAY_MS, 1],
        [T0, 2],
        [-8.64e15, 3],
        [T0 + 1, 4],
      ]),
    );
    await store.flush();
    await store.write([
      up([
        [T0, 5],
        [-1, 6],
        [T0, 7],
      ]),
      up([
        [8.64e15, 8],
        [-1, 9],
      ]),
    ]);
    const expected = [
      [-8.64e15, 3],
      [-1, 9],
      [T0, 7],
      [T0 + 1, 4],
      [T0 + DAY_MS, 1],
      [8.64e15, 8],
    ];
    await atEveryStage(store, async () => {
      expect(await samples(store)).toEqual([up(expected)]);
      expect(await samples(store, { start: -1, end: T0 })).toEqual([up(expected.slice(1, 3))]);
      expect(await samples(store, { start: T0 + 2, end: T0 + 3 })).toEqual([]);
    });
  });

  test("values that JSON has no number for survive, also through the exports", async () => {
    const values = ["NaN", "+Inf", "-Inf", "-0", "stale", "NaN:fff0000000000001", 0, 5e-324, 0.1 + 0.2];
    const record = up(values.map((value, at) => [T0 + at, value]));
    const store = await create();
    await store.write(JSON.stringify(record).replace('"-0"', "-0"));
    expect(new TextDecoder().decode(await (await store.send("GET", "/unflushed")).bytes())).toContain(
      JSON.stringify(record),
    );
    await atEveryStage(store, async () => {
      expect(await samples(store)).toEqual([record]);
      expect(await exported(store)).toEqual([[record]]);
    });
  });

  test("a series is its labels, in any order, and no two different sets are one series", async () => {
    const store = await create();
    const sets = [
      { a: "b", c: "d" },
      { a: "b,c=d" },
      { a: "bÿcþd" },
      { a: "b\0c\0d" },
      { ab: "c" },
      { a: "bc" },
      { a: "😀" },
      JSON.parse('{"a":"bc","__proto__":"x"}'),
    ];
    await store.write(sets.map((labels, at) => ({ labels, samples: [[1, at]] })));
    await store.flush();
    await store.evict();
    await store.write({ labels: { c: "d", none: "", a: "b" }, samples: [[2, 0]] });
    await store.write({ labels: { a: "new" }, samples: [[1, 8]] });
    const found = (await samples(store)).sort((a, b) => a.samples[0][1] - b.samples[0][1]);
    expect(found.map(({ labels }) => labels)).toEqual([...sets, { a: "new" }]);
    expect(found.map((one) => one.samples.length)).toEqual([2, 1, 1, 1, 1, 1, 1, 1, 1]);
  });

  test.for([
    [{ labels: {}, samples: [] }, "labels", /needs a label/],
    [{ samples: [] }, "labels", /must be an object/],
    [{ labels: { a: 1 }, samples: [] }, "labels", /"a" must be text/],
    [{ labels: { "": "a" }, samples: [] }, "labels", /no name/],
    [{ labels: { a: "\ud800" }, samples: [] }, "labels", /surrogate/],
    [{ labels: { a: "x".repeat(8192) }, samples: [] }, "labels", /8192 bytes/],
    [{ labels: { a: "b" } }, "samples", /must be a list/],
    [up([1, 2]), "samples.0", /\[unixMs, value\]/],
    [
      up([
        [1, 2],
        [1.5, 2],
      ]),
      "samples.1",
      /whole Unix milliseconds/,
    ],
    [up([[1e16, 2]]), "samples.0", /whole Unix milliseconds/],
    [up([[1, null]]), "samples.0", /finite number, "NaN"/],
    [up([[1, "NaN:3ff0000000000000"]]), "samples.0", /finite number/],
  ])("a bad record refuses its whole write: %#", async ([record, field, detail]) => {
    const store = await create();
    const problem = await store.problem("POST", "/writes", [up([[1, 1]]), record]);
    expect(problem).toMatchObject({
      code: "invalid_record",
      index: 1,
      field,
      detail: expect.stringMatching(detail),
    });
    expect(await store.read("series")).toEqual({ series: [] });
  });

  test("a store holds 100,000 series, and refuses the next with nothing changed", async () => {
    const store = await create();
    for (let part = 0; part < 4; part++) {
      await store.write(range(25_000, (at) => up([[T0, 1]], { part: `${part}`, n: `${at}` })));
      await store.flush();
    }
    await store.evict();
    const known = up([[T0, 2]], { part: "3", n: "24999" });
    const problem = await store.problem("POST", "/writes", [known, up([[T0, 1]])]);
    expect(problem).toMatchObject({ status: 400, code: "limit_exceeded", index: 1 });
    expect(problem.detail).toMatch(/at most 100000 series/);
    expect((await samples(store, { match: '{n="24999"}' })).map((one) => one.samples)).toEqual(
      range(4, () => [[T0, 1]]),
    );
    await store.write(known);
    expect((await store.problem("GET", "/samples")).detail).toMatch(/bytes of labels in its answer; narrow/);
  });

  test("labels too long for the dictionary's memory are refused before the count is reached", async () => {
    const store = await create();
    const part = (first) => range(800, (at) => up([[T0, 1]], { id: `${first + at}`.padEnd(8000, "x") }));
    for (let first = 0; first < 4000; first += 800) {
      await store.write(part(first));
      await store.flush();
    }
    expect((await store.problem("POST", "/writes", part(4000))).detail).toMatch(
      /33554432 bytes of series.*has 4000/,
    );
  });

  test("a regular counter takes under two bytes a sample, however many flushes it came in", async () => {
    const store = await create({ collectGraceSeconds: 0 });
    const random = new Random(1);
    const totals = range(20, () => random.int(0, 1e9));
    for (let hour = 0; hour < 4; hour++) {
      const next = (id, at) => {
        totals[id] += random.int(0, 100);
        return [T0 + (hour * 230 + at) * 15_000, totals[id]];
      };
      await store.write(
        range(20, (id) =>
          up(
            range(230, (at) => next(id, at)),
            { id: `${id}` },
          ),
        ),
      );
      await store.flush();
    }
    const perSample = (await storedBytes(store)) / (4 * 20 * 230);
    expect(perSample).toBeGreaterThan(0.8);
    expect(perSample).toBeLessThan(2);
  });
});

describe("reads", () => {
  test("each kind of matcher selects as in Prometheus", async () => {
    const store = await create();
    const hosts = ["web-1", "web-10", "db", "é\n"];
    await store.write([...hosts.map((host, at) => up([[1, at]], { host })), up([[1, 4]])]);
    await store.flush();
    await store.write({ labels: { __name__: "load", host: "db" }, samples: [[1, 5]] });
    const expected = {
      up: "01234",
      '{host="db"}': "25",
      'up{host!="db"}': "0134",
      '{host=~"web-1"}': "0",
      '{host=~"eb.*"}': "",
      '{host=~"db|web-1."}': "125",
      '{host=~"(?i)É."}': "3",
      '{host!~"web.*",__name__=~"u.+"}': "234",
      '{host=""}': "4",
      '{host=~"db|"}': "245",
      'up{host="db",host="web-1"}': "",
    };
    await atEveryStage(store, async () => {
      for (const [match, values] of Object.entries(expected))
        expect(
          (await samples(store, { match }))
            .map((one) => one.samples[0][1])
            .sort()
            .join(""),
          match,
        ).toBe(values);
    });
  });

  test("any series and range come back from many blocks and runs, and a narrow read fetches little", async () => {
    const store = await create();
    const random = new Random(2);
    const all = range(200, () => new Map());
    for (let flush = 0; flush < 4; flush++) {
      const records = all.map((known, id) => {
        const list = range(100, () => [T0 + random.int(0, 4000) * 60_000, random.next()]);
        for (const [time, value] of list) known.set(time, value);
        return up(list, { id: `${id}` });
      });
      await store.write(records);
      if (flush < 3) await store.flush();
    }
    await store.read("samples", { match: '{id="77"}', start: T0 + DAY_MS, end: T0 + DAY_MS + 1e7 });
    const moved = (op) =>
      store.r2.calls
        .filter((call) => call.op === op && call.key.includes("data/"))
        .reduce((sum, { bytes }) => sum + bytes, 0);
    expect(moved("get")).toBeLessThan(moved("put") / 2);
    await atEveryStage(store, async () => {
      for (let round = 0; round < 8; round++) {
        const ids = [...new Set(random.list(1, 12, () => `${random.int(0, 199)}`))].sort();
        const start = T0 + random.int(-500, 3000) * 60_000;
        const end = start + random.int(200, 3000) * 60_000;
        const within = (id) =>
          [...all[id]].filter(([time]) => time >= start && time <= end).sort(([a], [b]) => a - b);
        expect(await samples(store, { match: `{id=~"${ids.join("|")}"}`, start, end })).toEqual(
          ids.map((id) => up(within(id), { id })).filter((one) => one.samples.length > 0),
        );
      }
    });
  });

  test.for([
    ["avg", [1, 3, "NaN", 1e308]],
    ["sum", [1, 6, "NaN", "+Inf"]],
    ["min", [1, 2, 5, 1e308]],
    ["max", [1, 4, 5, 1e308]],
    ["count", [1, 2, 2, 2]],
    ["first", [1, 4, "NaN", 1e308]],
    ["last", [1, 2, 5, 1e308]],
  ])("downsampling by %s gives a value for each step that has samples", async ([aggregate, values]) => {
    const store = await create();
    await store.write(
      up([
        [-1, 1],
        [0, 4],
        [DAY_MS, 2],
        [DAY_MS + 1, "stale"],
        [2 * DAY_MS, "NaN"],
        [3 * DAY_MS, 5],
        [4 * DAY_MS, "stale"],
        [8 * DAY_MS, 1e308],
        [9 * DAY_MS, 1e308],
      ]),
    );
    const expected = [-2, 0, 2, 8].map((day, at) => [day * DAY_MS, values[at]]);
    expect(await samples(store, { step: 2 * DAY_MS, aggregate })).toEqual([up(expected)]);
  });

  test("a read past its budget is an error, and downsampling or an export gets all of it", async () => {
    const store = await create();
    for (let part = 0; part < 2; part++) {
      await store.write(range(5, (at) => up(range(50_001, (n) => [(part * 5 + at) * 50_001 + n, 1]))));
      await store.flush();
    }
    expect(await store.problem("GET", "/samples")).toMatchObject({
      code: "limit_exceeded",
      detail: expect.stringMatching(/more than 500000 samples.*step/),
    });
    expect(await samples(store, { step: DAY_MS, aggregate: "count" })).toEqual([up([[0, 500_010]])]);
    const times = (await exported(store)).flat().flatMap((record) => record.samples.map(([time]) => time));
    expect([times.length, times.every((time, at) => time === at)]).toEqual([500_010, true]);
  });

  test("a regular expression cannot hang the store", async () => {
    const store = await create();
    await store.write(range(20, (at) => up([[1, 1]], { a: `${"a".repeat(8000)}!${at}` })));
    expect(await samples(store, { match: '{a=~"(a+)+"}' })).toEqual([]);
    for (const [pattern, detail] of [
      ["b{1000}".repeat(200), /repetitions written out/],
      ["b{1000}".repeat(9), /steps of regular expressions/],
    ])
      expect((await store.problem("POST", "/reads/samples", { match: `{a=~"${pattern}"}` })).detail).toMatch(
        detail,
      );
  });

  test.for([
    [{ match: "rate(up[5m])" }, /character 5.*not PromQL/],
    [{ match: "up{a=b}" }, /character 6: expected a value in quotes/],
    [{ match: '{a=~"(?=x)"}' }, /regular expression .* is not valid/],
    [{ start: "yesterday" }, /"start": must be a whole number/],
    [{ start: 2, end: 1 }, /before start/],
    [{ aggregate: "sum" }, /needs a step/],
    [{ step: 1, aggregate: "median" }, /avg.*min.*max/],
  ])("a bad query names its fault: %j", async ([query, detail]) => {
    const problem = await (await create()).problem("GET", `/samples?${new URLSearchParams(query)}`);
    expect(problem).toMatchObject({ status: 400, detail: expect.stringMatching(detail) });
  });
});

describe("retention", () => {
  test("old samples are hidden at once, and then leave R2", async () => {
    const store = await create({ retentionSeconds: 86_400, collectGraceSeconds: 0 });
    const now = Date.now();
    const random = new Random(3);
    const old = range(2000, (at) => [now - DAY_MS / 2 - at, random.next()]);
    expect(await store.write(up([[now - 2 * DAY_MS, 1], [now, 2], ...old]))).toMatchObject({
      samples: 2001,
      expired: 1,
    });
    await store.flush();
    expect(await storedBytes(store)).toBeGreaterThan(10_000);
    advanceClock(0.9 * DAY_MS);
    expect(await samples(store)).toEqual([up([[now, 2]])]);
    expect(await exported(store)).toEqual([[up([[now, 2]])]]);
    await store.ring(store.compactor);
    expect(await storedBytes(store)).toBeLessThan(1000);
  });

  test("series that have expired make room for new ones", async () => {
    const store = await create({ retentionSeconds: 3600, maxSeries: 2 });
    const write = (...pods) =>
      store.send(
        "POST",
        "/writes",
        pods.map((pod) => up([[Date.now(), 1]], { pod })),
      );
    await write("a", "b");
    await store.flush();
    expect((await write("c")).status).toBe(400);
    advanceClock(2 * DAY_MS);
    expect((await write("a", "c", "d")).status).toBe(400);
    expect((await write("c", "a")).status).toBe(200);
    await atEveryStage(store, async () => {
      expect(await store.read("labels", { name: "pod", match: "up" })).toEqual({ values: ["a", "c"] });
      expect((await write("b")).status).toBe(400);
    });
  });
});

describe("export and deltas", () => {
  const RECORDS = range(5, (id) =>
    up(
      range(3, (day) => [T0 + day * DAY_MS, id]),
      { id: `${id}` },
    ),
  );

  test("the pages of an export restore the store, as it was at the first", async () => {
    const store = await create();
    await store.write(RECORDS);
    await store.flush();
    const copy = await create();
    for (let cursor: string | undefined; cursor !== null; ) {
      const page = await store.read("export", { limit: 4, cursor }, "?read=flushed");
      expect(page.records.length).toBeLessThanOrEqual(4);
      await copy.write(page.records);
      await store.write(up([[T0 + 2 * DAY_MS, 99]], { id: "4" }), "?wait=durable");
      await store.flush();
      cursor = page.cursor;
    }
    expect(await samples(copy)).toEqual(RECORDS);
  });

  test("long labels make shorter pages, and lose nothing", async () => {
    const store = await create();
    const records = range(150, (id) => up([[T0, id]], { id: `${id}`.padEnd(8000, "x") }));
    await store.write(records);
    const pages = await exported(store);
    expect(pages).toHaveLength(3);
    expect(pages.flat()).toEqual(records);
  });

  test("a cursor is good only for the store that gave it", async () => {
    const [store, other] = [await create(), await create()];
    await store.write(RECORDS);
    const { cursor } = await store.read("export", { limit: 1 });
    for (const [target, bad] of [
      [other, cursor],
      [store, "../x"],
      [store, `${cursor}99999`],
    ])
      expect(await target.problem("POST", "/reads/export", { cursor: bad })).toMatchObject({
        status: 400,
        field: "cursor",
      });
  });

  test("a subscriber gets a flush's samples with their labels, or null if they are too many", async () => {
    const store = await create({ flushBytes: 16 * 2 ** 20 });
    await store.write(RECORDS);
    await store.flush();
    const subscription = await store.subscribe("?deltas=true");
    await store.write([up([[T0, 7]], { id: "1" }), up([[1, "stale"]])]);
    await store.flush();
    expect((await subscription.received(2))[1].delta).toEqual({
      series: [up([[1, "stale"]]), up([[T0, 7]], { id: "1" })],
    });
    await store.write(range(45_000, (id) => up([[T0, 1]], { n: `${id}` })));
    expect(await store.ok("GET", `/deltas/${(await store.flush()).manifestId}`)).toEqual({ series: null });
  });
});
