import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { advanceClock, crash, TestStore } from "../support/store.ts";
import { adviceIn } from "./support.ts";

const MiB = 2 ** 20;
const RECORDS = [{ name: "Zürich €" }, { name: "b" }];
const NDJSON = RECORDS.map((record) => JSON.stringify(record)).join("\n");
const CSV = { "content-type": "text/csv" };
const bytes = (text, encoding?) => new Uint8Array(Buffer.from(text, encoding));
const zipped = (input) => new Uint8Array(gzipSync(input));

function chunked(whole, length) {
  let at = 0;
  return new ReadableStream({
    pull(controller) {
      if (at >= whole.length) return controller.close();
      controller.enqueue(whole.slice(at, at + length));
      at += length;
    },
  });
}

test.for([
  ["curl's default type", () => NDJSON, { "content-type": "application/x-www-form-urlencoded" }],
  ["an indented array", () => JSON.stringify(RECORDS, null, 2)],
  ["a mark, CRLF and blank lines", () => `\uFEFF\r\n${NDJSON.replace("\n", "\r\n\r\n")}\r\n`],
  ["UTF-16", () => bytes(`\uFEFF${NDJSON}`, "utf16le")],
  ["UTF-16BE with no mark", () => new Uint8Array(Buffer.from(NDJSON, "utf16le").swap16())],
  [
    "a code page",
    () => bytes(NDJSON.replace("€", "\x80"), "latin1"),
    { "content-type": "text/plain; charset=windows-1252" },
  ],
  ["gzip", () => zipped(NDJSON), { "content-encoding": "gzip" }],
  ["gzip with no header", () => zipped(NDJSON)],
  ["gzip in two members", () => new Uint8Array([...zipped(NDJSON.slice(0, 5)), ...zipped(NDJSON.slice(5))])],
  ["chunks of three bytes", () => chunked(bytes(NDJSON), 3)],
])("JSON with %s writes the same records", async ([, body, headers]) => {
  const store = await TestStore.create("tally");
  await store.write(body(), "", headers);
  expect((await store.read("all")).records).toEqual(RECORDS);
});

test.for([
  [`${NDJSON}\n\n{"name":}`, 400, /^line 4: record 2: is not JSON/],
  [`${NDJSON}\n{"name":1}`, 400, /^line 3: record 2, field "name"/],
  [bytes('{"name":"a"}\n{"name":"é"}', "latin1"), 400, /^line 2: .*not valid utf-8.*charset/],
  [zipped(NDJSON).slice(0, -3), 400, /gzip data is damaged/],
  [
    `{"name":"a"}\n{"name":"${"x".repeat(MiB - 10)}"}`,
    413,
    /^line 2: record 1: a record has at most 1048576/,
  ],
  [" \n", 400, /no record/],
  [zipped(new Uint8Array(8 * MiB + 1)), 413, /after decompression; send less/],
  ["1\n".repeat(50_001), 413, /at most 50000 records/],
])("bad input is refused whole, with its cause: %#", async ([body, status, detail]) => {
  const store = await TestStore.create("tally");
  expect(await store.problem("POST", "/writes", body)).toMatchObject({
    status,
    detail: expect.stringMatching(detail),
  });
  expect((await store.read("all")).records).toEqual([]);
});

test("a chunked body is refused at the limit, and only so much of the rest is waited for", async () => {
  let sent = 0;
  const endless = new ReadableStream({
    pull(controller) {
      sent++;
      controller.enqueue(new Uint8Array(MiB));
    },
  });
  expect((await new TestStore("tally").problem("POST", "/writes", endless)).status).toBe(413);
  // The limit of 8 MiB, and the 128 that are thrown away so that a client which is still sending gets its answer.
  expect(sent).toBeLessThan(8 + 128 + 4);
});

test.for([
  ["", "time,town,value\n2024-03-25 08:00,Zürich,1234.5\n", CSV, "Zürich"],
  [
    "?format=tsv",
    bytes("\uFEFFTime\tTown\tValue\r\n3/25/2024 8:00 AM\tZürich\t1,234.5\r\n", "utf16le"),
    {},
    "Zürich",
  ],
  [
    "?charset=windows-1252",
    bytes("Werte;;\r\n;;\r\ntime;town;value\r\n25.03.2024 08:00;Zürich;1.234,5", "latin1"),
    CSV,
    "Zürich",
  ],
  [
    "?charset=windows-1251",
    bytes("time,town,value\n2024-03-25 08:00,\xd3\xf4\xe0,1234.5", "latin1"),
    CSV,
    "Уфа",
  ],
  ["?charset=gbk", bytes("time,town,value\n2024-03-25 08:00,\xb1\xb1\xbe\xa9,1234.5", "latin1"), CSV, "北京"],
  ["?format=csv&delimiter=pipe", zipped("time|town|value\n25 Mar 2024 08:00|01067|1234.5"), {}, "01067"],
  ["?format=rows", '{"time":"2024-03-25T08:00:00","town":"Ulm","value":1234.5}', {}, "Ulm"],
])("a spreadsheet's rows reach the model: %#", async ([query, body, headers, town]) => {
  const store = await TestStore.create("timeseries");
  await store.write(body, query, headers);
  expect((await store.read("samples")).series).toEqual([
    { labels: { __name__: "value", town }, samples: [[Date.UTC(2024, 2, 25, 8), 1234.5]] },
  ]);
});

test.for([
  ["", "time,value\n\n01/02/2024,1", { status: 400, line: 3, field: "time" }, /dateOrder=dmy/],
  ["?dateOrder=european", "", { status: 400, field: "dateOrder" }, /dmy.*mdy.*ymd/],
  ["?format=xlsx", "", { status: 400, field: "format" }, /json.*csv.*tsv/],
  ["?textColumns=zip", "time,value\n1,2", { status: 400 }, /the columns are: time, value/],
  ["", `time,value\n${"1,2\n".repeat(50_001)}`, { status: 413 }, /at most 50000 records/],
  ["", `time,${"v".repeat(100_000)}\n${"1,2\n".repeat(5000)}`, { status: 413 }, /characters of JSON/],
])("CSV that cannot be read is refused with its cause: %#", async ([query, body, expected, detail]) => {
  const problem = await new TestStore("timeseries").problem("POST", `/writes${query}`, body, CSV);
  expect(problem).toMatchObject({ ...expected, detail: expect.stringMatching(detail) });
});

test("a model without rows says what it takes", async () => {
  expect((await new TestStore("tally").problem("POST", "/writes", "name\na", CSV)).detail).toMatch(
    /takes JSON/,
  );
});

describe("a mixed column of a time series", () => {
  test("is text where it is a label anyway", async () => {
    const store = await TestStore.create("timeseries");
    await store.write("time,host,value\n2024-03-25,12,1\n2024-03-25,12a,2\n2024-03-25,7,3", "", CSV);
    expect((await store.read("samples")).series.map(({ labels }) => labels.host).sort()).toEqual([
      "12",
      "12a",
      "7",
    ]);
  });

  test("does not turn from values into labels unasked", async () => {
    const text = "time,heat,damp\n2024-03-25,1,5\n2024-03-26,2,6\n2024-03-27,fault,7";
    const store = await TestStore.create("timeseries");
    const problem = await store.problem("POST", "/writes", text, CSV);
    expect(problem).toMatchObject({ line: 4, field: "heat" });
    expect(adviceIn(problem.detail)).toEqual([{ textColumns: "heat" }, { nulls: "fault" }]);
    await store.write(text, "?nulls=fault", CSV);
    expect((await store.read("samples")).series.map(({ samples }) => samples.length).sort()).toEqual([2, 3]);
    await store.write(text, "?textColumns=heat", CSV);
  });
});

describe("CSV into a table", () => {
  const select = async (store, columns, rest = "") =>
    (await store.read("query", { sql: `SELECT ${columns} FROM ${store.name} ${rest}` })).rows;
  const typeOf = async (store, column) =>
    (await store.read("schema")).columns.find(({ name }) => name === column).type;
  const fileOf = (cells) =>
    `n,v\n${cells.map((cell, n) => `${n},"${cell.replaceAll('"', '""')}"`).join("\n")}`;
  const declaring = (type) => TestStore.create("table", type ? { columns: { v: type } } : {});

  test("a column of times is one of timestamps, also after a crash", async () => {
    const store = await declaring(null);
    await store.write("day,n\n2024-01-31 14:30,1\n2024-01-31 09:00,2\n", "", CSV);
    await crash();
    for (const condition of ["day >= '2024-01-31 12:00'", "day = '2024-01-31 14:30'"])
      expect(await select(store, "n, date_trunc('hour', day) AS hour", `WHERE ${condition}`)).toEqual([
        { n: 1, hour: "2024-01-31T14:00:00.000Z" },
      ]);
  });

  test.for([
    [null, "string", ["12", "12a", "7"], ["12", "12a", "7"]],
    [null, "double", ["1.5", "NaN", "NA", ""], [1.5, null, null, null]],
    [
      null,
      "timestamp",
      ["31.01.2024", "2024-01-31T00:00:00.123456789Z"],
      ["2024-01-31T00:00:00.000Z", "2024-01-31T00:00:00.123456Z"],
    ],
    [null, "long", ["1", "9007199254740994"], [1, 9007199254740994]],
    [null, "string", ["1", "89014103211118510720"], ["1", "89014103211118510720"]],
    [null, null, ["", ""], [null, null]],
    [
      "string",
      "string",
      ["90210", "1.50", "TRUE", "01/02/2024", "NaN", "1,234"],
      ["90210", "1.50", "TRUE", "01/02/2024", "NaN", "1,234"],
    ],
    ["long", "long", ["007", "-02", "12.00", "n/a"], [7, -2, 12, null]],
    ["double", "double", ["007", "1,234.5", "nan"], [7, 1234.5, null]],
    ["boolean", "boolean", ["1", "0", "Yes", "f", "TRUE"], [true, false, true, false, true]],
    [
      "timestamp",
      "timestamp",
      ["1706711400000", "31 Jan 2024 2:30 pm", "20240131T143000Z"],
      Array(3).fill("2024-01-31T14:30:00.000Z"),
    ],
    [
      "json",
      "json",
      ['{"a": [1]}', "12", '"x"', "plain", "{", "007"],
      [{ a: [1] }, 12, "x", "plain", "{", "007"],
    ],
    ["json", "json", ["1,5", "2"], [1.5, 2]],
  ])("a column declared as %s is a %s, given %j", async ([declared, type, cells, values]) => {
    const store = await declaring(declared);
    const headers = { ...CSV, "idempotency-key": "once" };
    await store.write(fileOf(cells), "", headers);
    expect(await store.write(fileOf(cells), "", headers)).toMatchObject({ duplicate: true });
    expect(await typeOf(store, "v")).toBe(type);
    expect((await select(store, "v", "ORDER BY n")).map(({ v }) => v)).toEqual(values);
  });

  test("a type that an earlier write gave decides as a declared one does", async () => {
    const store = await declaring(null);
    await store.write({ n: -1, v: "12a" });
    await store.write(fileOf(["12.0"]), "", CSV);
    expect(await select(store, "v", "ORDER BY n")).toEqual([{ v: "12a" }, { v: "12.0" }]);
  });

  test.for([
    [null, ["1", "-"], ["textColumns", "nulls"]],
    [null, ["1", "inf"], ["textColumns", "nulls"]],
    [null, ["2024-01-31", "2024-02-30"], ["textColumns", "nulls"]],
    [null, ["1.5", "2,5"], ["textColumns"]],
    ["double", ["1", "ca. 7, or so"], ["nulls"]],
    ["double", ["1", "1,234"], ["decimal", "decimal"]],
    ["long", ["1", "2.5"], ["nulls"]],
    ["boolean", ["1", "maybe"], ["nulls"]],
    ["timestamp", ["2024-01-31", "01/02/2024"], ["dateOrder", "dateOrder"]],
    ["timestamp", ["2024-01-31", "20240131"], ["dateOrder"]],
  ])(
    "a column declared as %s refuses %j, and each piece of its advice works",
    async ([declared, cells, options]) => {
      const problem = await (await declaring(declared)).problem("POST", "/writes", fileOf(cells), CSV);
      expect(problem).toMatchObject({ code: "invalid_record", line: 3, field: "v" });
      const advice = adviceIn(problem.detail);
      expect(advice.flatMap(Object.keys)).toEqual(options);
      for (const way of advice) {
        const receipt = await (await declaring(declared)).write(
          fileOf(cells),
          `?${new URLSearchParams(way)}`,
          CSV,
        );
        expect(receipt.records).toBe(2);
      }
    },
  );

  test("Unix seconds are refused until timeUnit is set, and a unit that is set is obeyed", async () => {
    const store = await TestStore.create("table", { timeColumn: "ts" });
    for (const time of [1706711400, 45322, 1706711400000000])
      expect((await store.problem("POST", "/writes", `ts\n${time}`, CSV)).detail).toMatch(
        /^line 2: .*timeUnit/,
      );
    for (const timeUnit of ["s", "ms"]) {
      await store.ok("PUT", "", { timeUnit });
      await store.write("ts\n1706711400", "", CSV);
    }
    expect(await select(store, "ts", "ORDER BY ts")).toEqual([
      { ts: "1970-01-20T18:05:11.400Z" },
      { ts: "2024-01-31T14:30:00.000Z" },
    ]);
  });

  test("the receipt counts the rows that arrive expired", async () => {
    const store = await TestStore.create("table", { timeColumn: "ts", retentionSeconds: 3600 });
    const text = `ts\n2024-01-31\n${Date.now()}\n2024-02-01`;
    expect(await store.write(text, "", CSV)).toMatchObject({ records: 3, expired: 2 });
    expect(await select(store, "count(*) AS n")).toEqual([{ n: 1 }]);
  });

  test("of two first writes that would type a column differently, the later is sent back or read by that type", async () => {
    const store = await declaring(null);
    const files = [fileOf(["1706711400000"]), fileOf(["2024-01-31"])];
    const answers = await Promise.all(files.map((file) => store.send("POST", "/writes", file, CSV)));
    const statuses = answers.map(({ status }) => status);
    expect(statuses).toContain(200);
    expect(await select(store, "count(*) AS n")).toEqual([
      { n: statuses.filter((one) => one === 200).length },
    ]);
    expect(statuses.filter((one) => ![200, 400, 429].includes(one))).toEqual([]);
  });
});

test("a store keeps a load's last receipt past its window, flushes and crashes, and never guesses", async () => {
  const DAY = 86_400_000;
  const store = await TestStore.create("tally");
  const keyed = (key) => ({ "idempotency-key": key });
  const send = async (key) =>
    (await store.send("POST", "/writes", { name: "a" }, keyed(`millrace-load/${key}`))).json();
  for (const key of ["x/0", "x/1"]) expect(await send(key)).toMatchObject({ duplicate: false });
  for (const key of ["flushed", "expiring"]) {
    await store.write({ name: key }, "", keyed(key));
    await store.flush();
    advanceClock(DAY);
  }
  await crash();
  expect(await send("x/1/resumed")).toMatchObject({ duplicate: true, epoch: 2 });
  expect(await send("x/0")).toMatchObject({ code: "conflict" });
  expect(await send("y/1/resumed")).toMatchObject({ code: "conflict" });
  expect(await send("x/2/resumed")).toMatchObject({ duplicate: false });
  await crash();
  advanceClock(29 * DAY);
  expect(await send("x/2")).toMatchObject({ duplicate: true });
  advanceClock(2 * DAY);
  expect(await send("x/2/resumed")).toMatchObject({ code: "conflict" });
});
