// How long a flush or a merge keeps other requests off its thread. R2 runs apart, or its own work would count too.
import { SNAPPY } from "../test/models/timeseries/wire.ts";
import { Dataset } from "../test/models/vector/dataset.ts";
import { Bench, type Figures, percentile } from "./harness.ts";
import { body, type Options, type Row } from "./load.ts";
import { batch as logBatch } from "./models/log.ts";
import { batch as tableBatch } from "./models/table.ts";
import { BATCH, range, START, scraper } from "./models/timeseries-fleet.ts";
import { bodiesOf } from "./models/vector.ts";

const FLUSHES = 6;
const NEIGHBOUR = "/v1/kv/neighbour";

interface Load {
  /** Each flush gets this many writes, a little less than would start one. */
  writes: number;
  bodies(count: number): (string | Uint8Array)[];
  route?: string;
  headers?: object;
  settings?: object;
}

const LOADS: Record<string, Load> = {
  kv: { writes: 50, bodies: (count) => range(count, () => body(1000)) },
  log: { writes: 60, bodies: (count) => range(count, () => logBatch(1000)) },
  table: {
    writes: 40,
    bodies: (count) => range(count, (at) => tableBatch(at, 2000 * count, 1)),
    settings: { timeColumn: "time" },
  },
  timeseries: {
    writes: 100,
    bodies(count) {
      const scrapers = range(5, (at) => scraper(at * BATCH));
      return range(count, (at) => scrapers[at % 5](START + Math.floor(at / 5) * 15_000, (id) => id * at));
    },
    route: "api/v1/write",
    headers: SNAPPY,
  },
  vector: { writes: 10, bodies: (count) => bodiesOf(Dataset.clustered(1000 * count, 128, 200)) },
};

/** The longest that one of a series of small requests takes during `work`. */
async function longestWaitMs(bench: Bench, work: () => Promise<unknown>) {
  let isDone = false;
  let longest = 0;
  const asking = async () => {
    while (!isDone) longest = Math.max(longest, (await bench.timed(() => bench.text("GET", NEIGHBOUR))).ms);
  };
  await Promise.all([asking(), work().finally(() => (isDone = true))]);
  return longest;
}

async function measure(bench: Bench, model: string, quick: boolean): Promise<Figures> {
  const { writes, bodies, route = "writes", headers, settings } = LOADS[model];
  const store = `/v1/${model}/upkeep`;
  const each = quick ? 1 : writes;
  const unsent = bodies(FLUSHES * each);
  await bench.json("PUT", NEIGHBOUR, {});
  await bench.json("PUT", store, { ...settings, flushIntervalMs: 600_000 });
  await bench.text("POST", "/bench/compactor/held");
  const flushes = [];
  while (unsent.length > 0) {
    for (const sent of unsent.splice(0, each)) await bench.text("POST", `${store}/${route}`, sent, headers);
    flushes.push(await longestWaitMs(bench, () => bench.text("POST", `${store}/flush`)));
  }
  const startedAt = performance.now();
  const merge = await longestWaitMs(bench, () => bench.text("POST", `${store}/compact`));
  return {
    [`${model}: during a flush, ms`]: percentile(flushes, 0.5),
    [`${model}: during compaction, ms`]: merge,
    [`${model}: compaction takes, ms`]: performance.now() - startedAt,
  };
}

export async function upkeep({ quick }: Options): Promise<Row[]> {
  const figures: Figures = {};
  for (const model of Object.keys(LOADS))
    Object.assign(figures, await Bench.run((bench) => measure(bench, model, quick), { apart: true }));
  return [{ work: "The longest wait of a request to another store in the isolate", figures }];
}
