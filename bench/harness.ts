// A fresh server for one measurement, and the means to load and watch it.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Pool } from "undici";
import { ROOT, type ServerOptions, startServer } from "../scripts/server.ts";
import { Inspector } from "./inspector.ts";

process.env.MINIFLARE_WORKERD_V8_FLAGS = "--expose-gc";

export const TOKEN = "bench-token";
const SAMPLING_R2_DELAY_MS = 10;
const SAMPLE_MICROSECONDS = 500;
const MAX_TRIES = 10_000;
const MAX_CONNECTIONS = 256;

/** Names with their units, as the table prints them. */
export type Figures = Record<string, number>;
/** What each file in models/ exports by default. `quick` asks for a run of a few seconds. */
export type Scenario = (bench: Bench, quick: boolean) => Promise<Figures>;

export type Place = Pick<ServerOptions, "distant" | "emptyCache" | "vars"> & {
  /** R2 runs in a process of its own. */
  apart?: boolean;
  /** The checkout whose benchmark Worker is run. Default: this one. */
  checkout?: string;
};

/** The flag that exposes gc() makes workerd say that its compile cache does not fit. */
const log = (line: string) => line.includes("bootstrap compile cache") || console.error(line);

export class Bench {
  url: string;
  /** How many it has sent, refused ones too. */
  requests = 0;
  #server;
  #bucket;
  #place: Place = {};
  #pool: Pool;
  #folder = mkdtempSync(join(tmpdir(), "millrace-bench-"));

  static async run<T>(use: (bench: Bench) => Promise<T>, place: Place = {}): Promise<T> {
    const bench = new Bench();
    try {
      await bench.#start(place);
      return await use(bench);
    } finally {
      await bench.#stop();
      rmSync(bench.#folder, { recursive: true, force: true });
    }
  }

  /** A new process on the same data, near or at a distance as before unless `place` says otherwise. */
  async restart(place: Place = {}) {
    await this.#stop();
    await this.#start(place);
  }

  /** In distant mode: the URL of each edge isolate. */
  get edges(): string[] {
    return this.#server.edges;
  }

  /** In distant mode: the calls since the last time. */
  calls() {
    return this.#server.calls();
  }

  /** The time that `work` takes, and in distant mode its R2 calls, without the Compactor's. */
  async timed(work: () => Promise<unknown>) {
    if (this.#place.distant) await this.calls();
    const startedAt = performance.now();
    await work();
    const ms = performance.now() - startedAt;
    return { ms, ...(this.#place.distant ? (await this.calls()).foreground : {}) };
  }

  /** The text of the answer. It waits out backpressure as a client would, and throws on any other error. */
  async text(method: string, path: string, body?: string | Uint8Array, headers = {}): Promise<string> {
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      this.requests++;
      const response = await this.#pool.request({
        method,
        path,
        body,
        headers: { authorization: `Bearer ${TOKEN}`, ...headers },
      });
      const text = await response.body.text();
      if (response.statusCode < 300) return text;
      // The remote-write route says 503 for backpressure, because Prometheus drops a batch at a 429.
      const seconds = response.headers["retry-after"];
      if (seconds === undefined) throw new Error(`${method} ${path}: ${response.statusCode} ${text}`);
      await sleep(Number(/"retryAfterMs":(\d+)/.exec(text)?.[1] ?? Number(seconds) * 1000));
    }
    throw new Error(`${method} ${path}: backpressure did not end`);
  }

  async json(method: string, path: string, body?: unknown) {
    return JSON.parse(await this.text(method, path, body === undefined ? undefined : JSON.stringify(body)));
  }

  /** A store's metrics by name, summed over their labels. */
  async metrics(storePath: string): Promise<Figures> {
    const sums: Figures = {};
    for (const [, name, value] of (await this.text("GET", `${storePath}/metrics`)).matchAll(
      /^millrace_(\w+)\{.*\} (.+)$/gm,
    )) {
      sums[name] = (sums[name] ?? 0) + Number(value);
    }
    return sums;
  }

  /** The most live memory, in MB, at samples taken while `work` runs. Sampling collects garbage, and slows it. */
  async peakHeap(work: () => Promise<unknown>, everyMs = 250): Promise<number> {
    const inspector = await Inspector.connect(await this.#server.miniflare.getInspectorURL());
    let running = true;
    let peak = 0;
    inspector.onPause = async (stack) => {
      const megabytes = await inspector.megabytesOver(peak);
      peak = megabytes ?? peak;
      if (megabytes && process.env.PEAKS)
        log(
          `${peak.toFixed(1)} MB (${await inspector.evaluate("budgeted()")}) in ${stack.slice(2, 9).join(" < ")}`,
        );
      await inspector.send("Debugger.resume");
    };
    await inspector.send("Debugger.enable");
    // Local R2 answers at once, and a sample would then never fall inside a flush or a compaction step.
    await this.text("POST", `/bench/r2-delay/${SAMPLING_R2_DELAY_MS}`);
    const sampling = async () => {
      do {
        await this.text("POST", "/bench/gc");
        await sleep(everyMs);
      } while (running);
    };
    await Promise.all([sampling(), work().finally(() => (running = false))]).finally(() => inspector.close());
    await this.text("POST", "/bench/r2-delay/0");
    if (peak === 0) throw new Error("the heap was never sampled");
    return peak;
  }

  /** The seconds for which the objects' isolate runs JavaScript, or collects its garbage, during `work`. */
  async cpuSeconds(work: () => Promise<unknown>): Promise<number> {
    const inspector = await Inspector.connect(await this.#server.miniflare.getInspectorURL());
    await inspector.send("Profiler.enable");
    await inspector.send("Profiler.setSamplingInterval", { interval: SAMPLE_MICROSECONDS });
    await inspector.send("Profiler.start");
    await work();
    const { profile } = await inspector.send("Profiler.stop");
    inspector.close();
    // Samples are taken only while the isolate is entered, so a long gap between two is time spent elsewhere.
    const busy = profile.timeDeltas.map((delta) => Math.min(delta, 3 * SAMPLE_MICROSECONDS));
    return busy.reduce((sum, microseconds) => sum + microseconds, 0) / 1e6;
  }

  async #start({ emptyCache, ...change }: Place) {
    this.#place = { ...this.#place, ...change };
    const { apart, checkout = ROOT } = this.#place;
    if (apart)
      this.#bucket = await startServer({
        entry: join(import.meta.dirname, "apart/bucket-worker.ts"),
        persistTo: join(this.#folder, "apart"),
        log,
      });
    this.#server = await startServer({
      distant: this.#place.distant,
      emptyCache,
      entry: join(checkout, "bench/worker.ts"),
      persistTo: this.#folder,
      vars: { MILLRACE_TOKEN: TOKEN, ...(apart && { R2_URL: this.#bucket.url }), ...this.#place.vars },
      objects: { NOTHING: "Nothing", ROWS: "Rows" },
      inspectorPort: 0,
      log,
    });
    this.url = this.#server.url;
    this.#pool = new Pool(this.url, { headersTimeout: 0, connections: MAX_CONNECTIONS });
  }

  async #stop() {
    await this.#pool?.destroy();
    await this.#server?.stop();
    await this.#bucket?.stop();
    this.#bucket = undefined;
  }
}

/** Runs `count` tasks on `clients` workers, and returns the seconds that they took. */
export async function inParallel(clients: number, count: number, task: (index: number) => Promise<unknown>) {
  const startedAt = performance.now();
  let next = 0;
  const client = async () => {
    while (next < count) await task(next++);
  };
  await Promise.all(Array.from({ length: clients }, client));
  return (performance.now() - startedAt) / 1000;
}

export function percentile(values: readonly number[], share: number) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(share * values.length))];
}
