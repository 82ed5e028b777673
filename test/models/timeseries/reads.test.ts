import { describe, expect, test } from "vitest";
import { Random } from "../../simulation/random.ts";
import { atEveryStage, create, DAY_MS, exported, range, samples, T0, up } from "./support.ts";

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
    [{ match: "rate(up[5m])" }, /character 5: expected the end of a selector/],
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
    expect(pages.flat().sort((a, b) => a.samples[0][1] - b.samples[0][1])).toEqual(records);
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

  test("a subscriber gets a flush's samples with their labels, also more than one read may give", async () => {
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
    const { series } = await store.ok("GET", `/deltas/${(await store.flush()).manifestId}`);
    expect(series).toHaveLength(45_000);
  });
});
