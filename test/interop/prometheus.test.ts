// One real Prometheus scrapes itself and writes to Millrace. A second, empty one reads from there.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { startServer } from "../../scripts/server.ts";

const TOKEN = "interop-token";
const authorization = { credentials: TOKEN };
const cleanUps = [];
const until = (check) => vi.waitFor(check, { timeout: 120_000, interval: 250 });

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

async function startPrometheus(config) {
  const folder = mkdtempSync(join(tmpdir(), "millrace-prometheus-"));
  cleanUps.push(() => rmSync(folder, { recursive: true }));
  const address = `127.0.0.1:${await freePort()}`;
  const file = join(folder, "prometheus.yml");
  writeFileSync(file, JSON.stringify(config));
  const flags = [
    `--config.file=${file}`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=${address}`,
    "--log.level=error",
  ];
  const child = spawn("prometheus", flags, { stdio: ["ignore", "ignore", "inherit"] });
  await once(child, "spawn");
  const exited = once(child, "exit");
  cleanUps.push(() => child.kill("SIGKILL") && exited);
  await until(async () => expect((await fetch(`http://${address}/-/ready`)).status).toBe(200));
  return {
    url: `http://${address}`,
    /** Makes it scrape itself once under each of these job labels. */
    scrapeAs(jobs) {
      writeFileSync(
        join(folder, "next"),
        JSON.stringify(jobs.map((job) => ({ targets: [address], labels: { job } }))),
      );
      renameSync(join(folder, "next"), join(folder, "targets.json"));
    },
    async metric(name) {
      const text = await (await fetch(`http://${address}/metrics`)).text();
      return Number(new RegExp(`^prometheus_remote_storage_${name}\\{.*\\} (.+)$`, "m").exec(text)?.[1]);
    },
  };
}

async function call(url, method = "GET", body?) {
  const response = await fetch(url, { method, body, headers: { authorization: `Bearer ${TOKEN}` } });
  const answer = await response.json();
  expect(response.status, JSON.stringify(answer)).toBe(200);
  return answer;
}

async function api({ url }, path, parameters) {
  const { data, warnings } = await call(`${url}/api/v1/${path}?${new URLSearchParams(parameters)}`);
  expect(warnings).toBeUndefined();
  return data;
}

const sorted = (list) => list.map((one) => JSON.stringify(one)).sort();

const store = { url: "" };
const period = { start: 0, end: 0 };
let writer: Awaited<ReturnType<typeof startPrometheus>>;
let readers: Record<string, typeof writer>;

const valuesOf = async (match) =>
  (await call(`${store.url}/samples?${new URLSearchParams({ match })}`)).series[0].samples;
const scrapes = (count) =>
  until(async () => expect((await valuesOf('up{job="self"}')).length).toBeGreaterThan(count));

beforeAll(async () => {
  const server = await startServer({ vars: { MILLRACE_TOKEN: TOKEN }, log: () => {} });
  cleanUps.push(() => server.stop());
  store.url = `${server.url}/v1/timeseries/metrics`;
  period.start = Math.floor(Date.now() / 1000);
  writer = await startPrometheus({
    global: { scrape_interval: "1s" },
    scrape_configs: [
      { job_name: "all", file_sd_configs: [{ files: ["targets.json"], refresh_interval: "1s" }] },
    ],
    remote_write: [
      {
        url: `${store.url}/api/v1/write`,
        authorization,
        queue_config: { batch_send_deadline: "200ms", max_shards: 1 },
        metadata_config: { send_interval: "2s" },
      },
    ],
  });
  writer.scrapeAs(["self", "brief"]);
  const reader = (query) =>
    startPrometheus({
      remote_read: [{ url: `${store.url}/api/v1/read${query}`, authorization, read_recent: true }],
    });
  readers = { live: await reader(""), flushed: await reader("?read=flushed") };
  await scrapes(3);

  // Prometheus must hold on to what a store cannot take for now.
  await call(`${store.url}/drain`, "POST");
  await until(async () => expect(await writer.metric("samples_retried_total")).toBeGreaterThan(0));
  await call(`${store.url}/resume`, "POST");

  // With a buffer this small, each batch gets backpressure until the one before it is flushed.
  const retried = await writer.metric("samples_retried_total");
  await call(store.url, "PUT", JSON.stringify({ maxBufferBytes: 1024 }));
  await until(async () => {
    const text = await (
      await fetch(`${store.url}/metrics`, { headers: { authorization: `Bearer ${TOKEN}` } })
    ).text();
    expect(text).toMatch(/^millrace_backpressure_total\{.*\} [1-9]/m);
    expect(await writer.metric("samples_retried_total")).toBeGreaterThan(retried);
  });
  await call(store.url, "PUT", JSON.stringify({ maxBufferBytes: null }));

  // A target that goes away gets stale markers.
  writer.scrapeAs(["self"]);
  await until(async () => expect((await valuesOf('up{job="brief"}')).at(-1)[1]).toBe("stale"));
  period.end = Math.ceil(Date.now() / 1000) + 1;
  await until(async () =>
    expect((await valuesOf('up{job="self"}')).at(-1)[0]).toBeGreaterThan((period.end + 1) * 1000),
  );
  await call(`${store.url}/flush`, "POST");
}, 600_000);

afterAll(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
});

test("Prometheus retried what the store could not take, and gave up on nothing", async () => {
  expect(await writer.metric("samples_failed_total")).toBe(0);
  expect(await writer.metric("metadata_total")).toBeGreaterThan(0);
  expect(await writer.metric("metadata_failed_total")).toBe(0);
});

test.for(["live", "flushed"])(
  "an empty Prometheus finds every sample through a %s remote read",
  async (name) => {
    const query = { query: '{__name__=~".+"}[1h]', time: period.end };
    const { result } = await api(writer, "query", query);
    expect(result.length).toBeGreaterThan(400);
    expect(result.some(({ values }) => values.some(([, value]) => value === "NaN"))).toBe(true);
    expect(sorted((await api(readers[name], "query", query)).result)).toEqual(sorted(result));
  },
);

test.for([
  "up",
  'count by (job) ({__name__=~"go_.*", __name__!~"go_gc.*"})',
  'rate(process_cpu_seconds_total{job!="brief"}[5s])',
  "histogram_quantile(0.9, rate(prometheus_http_request_duration_seconds_bucket[10s]))",
  'max_over_time(go_memstats_alloc_bytes{absent=""}[3s] offset 1s)',
])("an empty Prometheus answers %s as the one that scraped", async (query) => {
  const parameters = { query, ...period, step: 0.5 };
  const { result } = await api(writer, "query_range", parameters);
  expect(result).not.toEqual([]);
  expect(sorted((await api(readers.live, "query_range", parameters)).result)).toEqual(sorted(result));
});

test("a stale marker ends its series for the reader too", async () => {
  const { result } = await api(readers.live, "query", { query: "up", time: period.end });
  expect(result.map(({ metric }) => metric.job)).toEqual(["self"]);
});

test.for(["series", "labels", "label/__name__/values", "label/quantile/values"])(
  "%s lists what Prometheus lists",
  async (path) => {
    const parameters = [["match[]", '{__name__=~"go_.*"}'], ["match[]", "up"], ...Object.entries(period)];
    const expected = await api(writer, path, parameters);
    expect(expected).not.toEqual([]);
    expect(sorted(await api(store, path, parameters))).toEqual(sorted(expected));
  },
);
