// The largest input of each route and format, four at once and then all mixed.
// ONLY=PATTERN runs just the loads whose names match. PEAKS=1 says where each peak was met.
import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import { compress } from "snappyjs";
import { hexOf, readRequest, SNAPPY, writeRequest } from "../test/models/timeseries/wire.ts";
import { logs, protobuf, traces } from "../test/otlp/support.ts";
import { Bench, inParallel } from "./harness.ts";
import { atMost, type Options, type Row } from "./load.ts";

const MOST_MB = 100;
const CSV = { "content-type": "text/csv" };
const JSON_TYPE = { "content-type": "application/json" };
const PROTOBUF = { "content-type": "application/x-protobuf" };
/** The ids of 30,000 series, about as many as an answer may have. */
const MOST_SERIES = "[12]?[0-9]{1,4}";
const NOW = Date.now();

type Load = (bench: Bench) => Promise<() => Promise<unknown>>;

const text = (length: number) => randomBytes(length).toString("base64url").slice(0, length);

/** As many items as fit in `bytes`, and in one write. */
function fill(bytes: number, make: (at: number) => string) {
  const items: string[] = [];
  for (let item = make(0), left = bytes - 200; item.length < left && items.length < 50_000; ) {
    left -= item.length + 1;
    item = make(items.push(item));
  }
  return items;
}

function loadsOf(bytes: number): Record<string, Load> {
  const json = (make) => `[${fill(bytes, (at) => JSON.stringify(make(at)))}]`;
  const csv = (header, make) => [header, ...fill(bytes, make)].join("\n");
  const bodies = {
    kv: () => json(() => ({ key: text(16), value: text(130) })),
    log: () => json(() => ({ text: text(155) })),
    table: () => json((at) => ({ id: at, user: text(20), path: text(60), doc: { a: at, b: text(40) } })),
    timeseries: () =>
      json((at) => ({
        labels: { id: `${at}` },
        samples: [0, 1, 2, 3, 4, 5].map((n) => [NOW + n, at + n / 8]),
      })),
    vector: () => json((at) => ({ id: `${at}`, values: Array.from(randomBytes(128), (byte) => byte % 10) })),
  };
  const post =
    (path, body, headers?): Load =>
    async (bench) => {
      const made = body();
      return () => inParallel(4, 4, () => bench.text("POST", `/v1/${path}`, made, headers));
    };
  const read =
    (model, store, clients, ask): Load =>
    async (bench) => {
      const path = `/v1/${model}/${store}`;
      // The mixed load can outlast the usual grace period.
      await bench.json("PUT", path, { collectGraceSeconds: 86_400 });
      await bench.text("POST", `${path}/writes`, bodies[model]());
      const flushed = await bench.json("POST", `${path}/flush`);
      return () => inParallel(clients, clients, () => ask(bench, path, flushed));
    };
  const ask = (route, query) => (bench, path) => bench.json("POST", `${path}/${route}`, query);
  const get = (route) => (bench, path) => bench.text("GET", `${path}/${route}`);
  const delta = (bench, path, { manifestId }) => bench.text("GET", `${path}/deltas/${manifestId}`);
  const span = (at) => ({
    traceId: randomBytes(16).toString("hex"),
    spanId: randomBytes(8).toString("hex"),
    name: "GET",
    startTimeUnixNano: `${NOW + at}000000`,
    endTimeUnixNano: `${NOW + at + 1}000000`,
  });
  const point = (at) => ({
    attributes: [{ key: "id", value: { stringValue: `${at}` } }],
    timeUnixNano: `${NOW}000000`,
    asDouble: at,
    exemplars: [],
    flags: 0,
  });
  const remoteWrite = () =>
    writeRequest(
      Array.from({ length: Math.floor(bytes / 240) }, (_, at) => ({
        labels: { __name__: "m", id: `${at}` },
        samples: Array.from({ length: 10 }, (_, n) => [NOW + n, hexOf(at + n)]),
      })),
    );
  const loads = {
    "kv, gzip": post("kv/gzip/writes", () => gzipSync(bodies.kv())),
    "kv, arrays of {}": post("kv/braces/writes", () =>
      json((at) => ({ key: `${at}`, value: Array(Math.floor(bytes / 25)).fill({}) })),
    ),
    "kv, arrays of {} that expire": post("kv/expiring/writes", () =>
      json((at) => ({ key: `${at}`, value: Array(Math.floor(bytes / 25)).fill({}), ttlSeconds: 3600 })),
    ),
    "kv, 32 puts of bytes": async (bench) => {
      const value = randomBytes(Math.floor(bytes / 11));
      return () => inParallel(32, 32, (at) => bench.text("PUT", `/v1/kv/bytes/keys/${at}`, value));
    },
    "log, restore": post("log/restored/restore", () => fill(bytes, () => `"${text(165)}"`).join("\n")),
    "table, NDJSON that grows as it is encoded": post("table/nested/writes?format=ndjson", () =>
      fill(bytes - 60_000, () => JSON.stringify({ town: "Ő", tags: Array(48).fill("") })).join("\n"),
    ),
    "table, CSV": post(
      "table/csv/writes",
      () => csv("a,b,c", (at) => `${at},x${text(80)},x${text(76)}`),
      CSV,
    ),
    "table, wide CSV": post(
      "table/wide/writes",
      () => csv(Array.from({ length: 39 }, (_, at) => `c${at}`).join(), () => Array(39).fill("123").join()),
      CSV,
    ),
    "timeseries, CSV": post(
      "timeseries/csv/writes",
      () => csv("time,host,value", (at) => `${NOW + at},${"h".repeat(140)}${at % 100},${at}`),
      CSV,
    ),
    "OTLP spans": post(
      "table/spans/v1/traces",
      () => `{"resourceSpans":[{"scopeSpans":[{"spans":${json(span)}}]}]}`,
      JSON_TYPE,
    ),
    "OTLP spans, protobuf": post(
      "table/protobuf/v1/traces",
      () =>
        protobuf(
          traces(
            Array.from({ length: Math.floor(bytes / 170) }, (_, at) => ({ ...span(at), name: text(110) })),
          ),
        ),
      PROTOBUF,
    ),
    "OTLP logs, protobuf": post(
      "table/logs/v1/logs",
      () =>
        protobuf(
          logs(Array.from({ length: Math.floor(bytes / 170) }, () => ({ body: { stringValue: text(155) } }))),
        ),
      PROTOBUF,
    ),
    "OTLP metrics": post(
      "timeseries/otlp/v1/metrics",
      () =>
        `{"resourceMetrics":[{"scopeMetrics":[{"metrics":[{"name":"m","gauge":{"dataPoints":${json(point)}}}]}]}]}`,
      JSON_TYPE,
    ),
    "remote write": post("timeseries/remote/api/v1/write", () => compress(remoteWrite()), SNAPPY),
    "kv, 32 fetches of a flush": read("kv", "fetched", 32, delta),
    "kv, 16 pages of a scan": read("kv", "scanned", 16, ask("reads/scan", { limit: 10_000 })),
    "kv, 4 clones": read("kv", "cloned", 4, (bench, path) =>
      bench.json("POST", `${path}/clone`, { to: `clone-${text(8)}` }),
    ),
    "log, 16 pages of entries": read("log", "paged", 16, get("entries?limit=10000")),
    "log, 8 fetches of a live event": read("log", "live", 8, get("writes/1")),
    "timeseries, 8 remote reads": read("timeseries", "remote-read", 8, (bench, path) => {
      const query = readRequest([{ start: NOW, end: NOW + 10, matchers: [["id", 2, MOST_SERIES]] }]);
      return bench.text("POST", `${path}/api/v1/read`, compress(query), SNAPPY);
    }),
    "timeseries, 8 reads of 30,000 series": read(
      "timeseries",
      "sampled",
      8,
      ask("reads/samples", { match: `{id=~"${MOST_SERIES}"}` }),
    ),
    "table, 8 queries of all rows": read(
      "table",
      "t",
      8,
      ask("query", { sql: "SELECT * FROM t ORDER BY user" }),
    ),
    "timeseries, 8 PromQL queries": read(
      "timeseries",
      "asked",
      8,
      ask("query", { query: 'sum by (id) ({id!=""})' }),
    ),
    "vector, 16 exact searches": read(
      "vector",
      "searched",
      16,
      ask("query", { vector: Array(128).fill(1), topK: 1000, exact: true }),
    ),
  };
  for (const [model, body] of Object.entries(bodies)) {
    loads[`${model}, JSON`] = post(`${model}/json/writes`, body);
    loads[`${model}, 16 pages of an export`] = read(model, "exported", 16, ask("reads/export", {}));
    if (model !== "kv") loads[`${model}, 16 fetches of a flush`] = read(model, "fetched", 16, delta);
  }
  return loads;
}

export async function memory({ quick }: Options): Promise<Row[]> {
  const loads = loadsOf(quick ? 2 ** 16 : 2 ** 23);
  const peakOf = (chosen: Load[]) =>
    Bench.run(async (bench) => {
      const works = [];
      for (const load of chosen) works.push(await load(bench));
      await bench.text("POST", "/bench/sample-inside-tasks");
      return bench.peakHeap(async () => {
        await Promise.all(works.map((work) => work()));
        for (const { model, store } of (await bench.json("GET", "/v1/stores")).stores)
          await bench.json("POST", `/v1/${model}/${store}/flush`);
      });
    });
  const figures = {};
  const only = new RegExp(process.env.ONLY ?? "");
  const alone = quick ? [] : Object.entries(loads).sort();
  for (const [name, ...chosen] of [...alone, ["all at once", ...Object.values(loads)]]) {
    if (!only.test(name)) continue;
    if (process.env.PEAKS) console.error(name);
    figures[`${name}, MB`] = await peakOf(chosen);
  }
  const target = [atMost("peak MB", Math.max(...Object.values<number>(figures)), MOST_MB)];
  return [{ work: "The largest requests, four at once unless it says otherwise", figures, target }];
}
