import { setTimeout as sleep } from "node:timers/promises";
import { PER_MILLION } from "../src/base/prices.ts";
import { Bench, inParallel } from "./harness.ts";
import { atMost, body, bulk, type Options, type Row, settle, write } from "./load.ts";

/** Longer than the delays after which the objects set and clear their last alarms. */
const REST_MS = 7000;

async function billable(bench: Bench, store: string): Promise<Record<string, number>> {
  const objects = await bench.json("GET", `/bench/counters/${store}`);
  return Object.fromEntries(
    Object.keys(PER_MILLION).map((name) => [
      name,
      objects.reduce((sum, counted) => sum + (counted[name] ?? 0), 0),
    ]),
  );
}

/** Cuts the grace period short, so that the collection which is owed is counted now. */
async function collectNow(bench: Bench, store: string) {
  await bench.json("PUT", `/v1/kv/${store}`, { collectGraceSeconds: 0 });
  await bench.json("POST", `/v1/kv/${store}/collect`);
}

/** What `work` on a new store is billed, with the compaction and collection that it causes. */
function bill(work: (bench: Bench, store: string) => Promise<unknown>) {
  return Bench.run(async (bench) => {
    await work(bench, "billed");
    const { requests } = bench;
    await settle(bench, "billed");
    await collectNow(bench, "billed");
    const counts = { ...(await billable(bench, "billed")), worker_requests_total: requests };
    const microdollars = Object.entries(counts).reduce(
      (sum, [name, count]) => sum + count * PER_MILLION[name],
      0,
    );
    return { counts, microdollars };
  });
}

export async function cost({ quick }: Options): Promise<Row[]> {
  const records = quick ? 20_000 : 1_000_000;
  const rows: Row[] = [];
  for (const [perRequest, most] of [
    [100, 0.03],
    [1000, 0.005],
  ]) {
    const { counts, microdollars } = await bill((bench, store) =>
      inParallel(8, records / perRequest, () => write(bench, "millrace", store, perRequest)),
    );
    rows.push({
      work: `Cost at ${perRequest} records a request`,
      figures: counts,
      target: [atMost("dollars per million records", microdollars / records, most)],
    });
  }
  const flushes = quick ? 1 : 100;
  const { counts, microdollars } = await bill((bench, store) =>
    inParallel(1, flushes, () => bench.text("POST", `/v1/kv/${store}/writes?wait=flushed`, body(1))),
  );
  rows.push({
    work: `Cost of a trickle: ${flushes} flushes of one record`,
    figures: { ...counts, "dollars per million flushes": microdollars / flushes },
  });
  return rows;
}

export function idle({ quick, idleSeconds }: Options): Promise<Row[]> {
  return Bench.run(async (bench) => {
    const total = async () =>
      Object.values(await billable(bench, "idle")).reduce((sum, count) => sum + count);
    await bulk(bench, "millrace", "idle", quick ? 1000 : 300_000);
    await collectNow(bench, "idle");
    await sleep(REST_MS);
    const before = await total();
    await sleep(idleSeconds * 1000);
    const figures = { "billable operations before it": before };
    return [
      {
        work: `${idleSeconds} idle seconds`,
        figures,
        target: [atMost("billable operations", Math.abs((await total()) - before), 0)],
      },
    ];
  });
}
