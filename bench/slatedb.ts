// SlateDB in this process, on local files, with no HTTP, token or validation. Its writes wait to be durable.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inParallel } from "./harness.ts";
import {
  closedLoop,
  interleaved,
  KEY_BYTES,
  type Options,
  RECORD_BYTES,
  type Row,
  randomRecords,
  withUnit,
} from "./load.ts";

const INTERVALS = ["default", "1ms"] as const;

export async function slatedb({ quick, repeats }: Options): Promise<Row[]> {
  const slate = await import("@slatedb/uniffi").catch((error) =>
    error.code === "ERR_MODULE_NOT_FOUND" ? undefined : Promise.reject(error),
  );
  if (!slate)
    return [
      { work: "SlateDB is left out. To include it: npm install --no-save @slatedb/uniffi", figures: {} },
    ];

  const measure = (use: (write: (count: number) => Promise<unknown>) => Promise<number>) =>
    interleaved(repeats, INTERVALS, async (interval) => {
      const folder = mkdtempSync(join(tmpdir(), "millrace-bench-"));
      const settings = slate.Settings.default();
      if (interval !== "default") settings.set("flush_interval", JSON.stringify(interval));
      const builder = new slate.DbBuilder(folder, slate.ObjectStore.resolve("file:///"));
      builder.with_settings(settings);
      const db = await builder.build();
      try {
        return await use(async (count) => {
          const bytes = Buffer.from(randomRecords(count));
          if (count === 1) return db.put(bytes.subarray(0, KEY_BYTES), bytes.subarray(KEY_BYTES));
          const batch = new slate.WriteBatch();
          for (let at = 0; at < bytes.length; at += RECORD_BYTES)
            batch.put(bytes.subarray(at, at + KEY_BYTES), bytes.subarray(at + KEY_BYTES, at + RECORD_BYTES));
          return db.write(batch).finally(() => batch.dispose());
        });
      } finally {
        await db.shutdown();
        rmSync(folder, { recursive: true });
      }
    });

  const [records, seconds] = quick ? [10_000, 0.3] : [1_000_000, 3];
  const batches = await measure(
    async (write) => records / (await inParallel(8, records / 1000, () => write(1000))),
  );
  const singles = await measure(async (write) => (await closedLoop(64, seconds, () => write(1))).perSecond);
  const latency = await measure(async (write) => (await closedLoop(1, seconds, () => write(1))).p50);
  return [
    { work: "SlateDB by flush interval: batches", figures: withUnit(batches, "records/s") },
    { work: "SlateDB by flush interval: 64 clients", figures: withUnit(singles, "writes/s") },
    { work: "SlateDB by flush interval: one client", figures: withUnit(latency, "p50 ms") },
  ];
}
