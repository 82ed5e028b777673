import { setTimeout as sleep } from "node:timers/promises";
import { Bench, percentile } from "./harness.ts";
import {
  atLeast,
  atMost,
  bulk,
  closedLoop,
  interleaved,
  type Options,
  type Row,
  withUnit,
  write,
} from "./load.ts";

export async function batches({ quick, repeats }: Options): Promise<Row[]> {
  const records = quick ? 20_000 : 1_000_000;
  const rates = await interleaved(repeats, ["millrace", "rows", "r2", "nothing"], (system) =>
    Bench.run(async (bench) => {
      await bulk(bench, system, "warm-up", records / 10);
      return bulk(bench, system, "measured", records);
    }),
  );
  const work = `${records.toLocaleString("en")} records, 1,000 a request, 8 clients`;
  return [
    {
      work,
      figures: withUnit(rates, "records/s"),
      target: [atLeast("millrace / rows", rates.millrace / rates.rows, 10)],
    },
  ];
}

export function singles({ quick, repeats }: Options): Promise<Row[]> {
  const systems = ["millrace", "rows", "r2", "nothing"] as const;
  return Bench.run(async (bench) => {
    const measure = async (clients: number, system: string) => {
      const figures = await closedLoop(clients, quick ? 0.2 : 3, () =>
        write(bench, system, `clients-${clients}`, 1),
      );
      // So that its last flush does not run on another system's clock.
      if (system === "millrace") await bench.json("POST", `/v1/kv/clients-${clients}/flush`);
      return figures;
    };
    for (const system of systems) await measure(64, system);
    const rates = await interleaved(
      2 * repeats - 1,
      systems,
      async (system) => (await measure(64, system)).perSecond,
    );
    const p50 = await interleaved(2 * repeats - 1, systems, async (system) => (await measure(1, system)).p50);
    return [
      {
        work: "Single-record writes, 64 clients",
        figures: withUnit(rates, "writes/s"),
        target: [
          atLeast("millrace / rows", rates.millrace / rates.rows, 1.5),
          atLeast("millrace / r2", rates.millrace / rates.r2, 5),
        ],
      },
      {
        work: "One client, one write at a time",
        figures: withUnit(p50, "p50 ms"),
        target: [atMost("millrace / rows", p50.millrace / p50.rows, 2)],
      },
    ];
  });
}

/** Each write is timed from when it was due, so a stall counts against all that it holds up. */
async function openLoopP99(perSecond: number, seconds: number, task: () => Promise<unknown>) {
  const start = performance.now();
  const times: Promise<number>[] = [];
  while (times.length < perSecond * seconds) {
    const due = start + (times.length * 1000) / perSecond;
    if (performance.now() < due) await sleep(1);
    else times.push(task().then(() => performance.now() - due));
  }
  return percentile(await Promise.all(times), 0.99);
}

export function slowR2({ quick, repeats }: Options): Promise<Row[]> {
  return Bench.run(async (bench) => {
    const send = () => write(bench, "millrace", "steady", 1);
    await closedLoop(32, quick ? 0.2 : 3, send);
    const p99 = await interleaved(2 * repeats - 1, ["0", "200"], async (delayMs) => {
      await bench.json("POST", `/bench/r2-delay/${delayMs}`);
      const figure = await openLoopP99(1000, quick ? 0.5 : 8, send);
      await bench.json("POST", "/v1/kv/steady/flush");
      return figure;
    });
    const figures = { "no delay p99 ms": p99[0], "200 ms delay p99 ms": p99[200] };
    return [
      {
        work: "1,000 writes/s with R2 slowed",
        figures,
        target: [atMost("slowed / not", p99[200] / p99[0], 2)],
      },
    ];
  });
}
