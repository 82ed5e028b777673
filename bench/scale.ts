import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Bench, inParallel, percentile, TOKEN } from "./harness.ts";
import {
  atLeast,
  atMost,
  bulk,
  closedLoop,
  interleaved,
  type Options,
  RECORD_BYTES,
  type Row,
  withUnit,
  write,
} from "./load.ts";

const HEAP_MB = 96;

async function wakeUpMs(bench: Bench, store: string) {
  await bench.json("POST", `/v1/kv/${store}/flush`);
  await sleep(100);
  await bench.text("POST", `/bench/reset/${store}`);
  const start = performance.now();
  await write(bench, "millrace", store, 1);
  return performance.now() - start;
}

export async function large({ quick, repeats }: Options): Promise<Row[]> {
  const sizes = quick ? { small: 10_000, large: 100_000 } : { small: 1_000_000, large: 10_000_000 };
  const name = (size: string) => sizes[size].toLocaleString("en");
  const named = (figures) =>
    Object.fromEntries(Object.entries(figures).map(([size, value]) => [name(size), value]));
  const amplification = {};
  const rates = await interleaved(repeats, ["small", "large"], (size) =>
    Bench.run(async (bench) => {
      await bulk(bench, "millrace", "warm-up", sizes.small / 10);
      const rate = await bulk(bench, "millrace", size, sizes[size]);
      amplification[size] =
        (await bench.metrics(`/v1/kv/${size}`)).r2_put_bytes_total / (sizes[size] * RECORD_BYTES);
      return rate;
    }),
  );
  return Bench.run(async (bench) => {
    await bulk(bench, "millrace", "small", sizes.small);
    const heap = await bench.peakHeap(() => bulk(bench, "millrace", "large", sizes.large));
    const wake = await interleaved(10 * repeats + 1, ["small", "large"], (size) => wakeUpMs(bench, size));
    return [
      {
        work: `Batches at ${name("large")} records`,
        figures: {
          ...withUnit(named(rates), "records/s"),
          ...withUnit(named(amplification), "write amplification"),
        },
        target: [atLeast("large / small", rates.large / rates.small, 0.7), atMost("heap MB", heap, HEAP_MB)],
      },
      {
        work: "Wake-up to the first acknowledgement",
        figures: withUnit(named(wake), "ms"),
        target: [atMost("large / small", wake.large / wake.small, 1.5)],
      },
    ];
  });
}

export function manyStores({ quick }: Options): Promise<Row[]> {
  return Bench.run(async (bench) => {
    const writes = Array(50).fill(0);
    const seconds = quick ? 1 : 30;
    const heap = await bench.peakHeap(() =>
      closedLoop(writes.length, seconds, async (store) => {
        await write(bench, "millrace", `busy-${store}`, 1000);
        writes[store]++;
      }),
    );
    const [fewest, median] = [percentile(writes, 0), percentile(writes, 0.5)];
    return [
      {
        work: "50 busy stores in one isolate",
        figures: { "slowest store, records": fewest * 1000, "median store, records": median * 1000 },
        target: [atMost("heap MB", heap, HEAP_MB), atLeast("slowest / median", fewest / median, 0.5)],
      },
    ];
  });
}

async function subscriber(bench: Bench, store: string) {
  const socket = new WebSocket(`${bench.url}/v1/kv/${store}/subscribe`, ["millrace.v1", `bearer.${TOKEN}`]);
  const state = { socket, epoch: 0, gaps: 0 };
  socket.addEventListener("message", ({ data }) => {
    const { flushed, epochRange: [after, through] = [state.epoch, flushed] } = JSON.parse(data);
    if (after !== state.epoch || data.includes("resync")) state.gaps++;
    state.epoch = through;
  });
  await once(socket, "open");
  return state;
}

export function subscribers({ quick, repeats }: Options): Promise<Row[]> {
  return Bench.run(async (bench) => {
    const all = [];
    const count = quick ? 50 : 1000;
    await inParallel(20, count, async () => all.push(await subscriber(bench, "watched")));
    const measure = async (store: string) => {
      const { perSecond } = await closedLoop(64, quick ? 0.2 : 5, () => write(bench, "millrace", store, 1));
      await bench.json("POST", `/v1/kv/${store}/flush`);
      await sleep(200);
      return perSecond;
    };
    await measure("alone");
    const rates = await interleaved(2 * repeats - 1, ["alone", "watched"], measure);
    const { flushed } = await bench.json("POST", "/v1/kv/watched/flush");
    await sleep(1000);
    const missed = all.filter(({ epoch, gaps }) => epoch !== flushed || gaps > 0).length;
    for (const { socket } of all) socket.close();
    return [
      {
        work: `${count.toLocaleString("en")} subscribers`,
        figures: withUnit(rates, "writes/s"),
        target: [
          atLeast("watched / alone", rates.watched / rates.alone, 0.8),
          atMost("subscribers that missed an event", missed, 0),
        ],
      },
    ];
  });
}
