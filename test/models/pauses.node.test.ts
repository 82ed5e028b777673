// The Compactor may share a thread with a store's writes, so every model's long steps let other work in.
import { crc32 } from "node:zlib";
import { expect, test } from "vitest";
import { utf8 } from "../../src/base/bytes.ts";
import { MiB } from "../../src/base/limits.ts";
import { kv } from "../../src/models/kv/index.ts";
import { writeChunks } from "../../src/models/log/file-writer.ts";
import { log } from "../../src/models/log/index.ts";
import { table } from "../../src/models/table/index.ts";
import { vector } from "../../src/models/vector/index.ts";
import { Shelf } from "../lsm/support.ts";
import { pausesOf } from "../support/pauses.ts";
import { Store as KvStore, many } from "./kv/in-memory.ts";
import { Store as TableStore } from "./table/in-memory.ts";
import { NOW, MemoryStore as SeriesStore } from "./timeseries/memory.ts";
import { Dataset } from "./vector/dataset.ts";
import { MemoryStore as VectorStore } from "./vector/in-memory.ts";

test("kv pauses after every few megabytes of a merge", async () => {
  const store = new KvStore();
  for (const run of [0, 1]) {
    await store.write(...many(5000, (at) => ({ key: `${at}-${run}`, value: "v".repeat(1000) })));
    await store.flush();
  }
  expect(await pausesOf(kv.compaction, () => store.compact(store.epoch))).toBe(5);
  expect(store.storedEntries).toBe(10_000);
});

test("kv pauses while it sheds expired values from one file", async () => {
  const store = new KvStore();
  const value = "v".repeat(1000);
  await store.write(...many(5000, (at) => ({ key: `${at}`, value, ...(at % 2 && { ttlSeconds: 60 }) })));
  await store.flush();
  store.now += 3_600_000;
  expect(await pausesOf(kv.compaction, () => store.compact())).toBe(2);
  expect(store.storedEntries).toBe(2500);
});

test("a log pauses after each megabyte of a merge's text", async () => {
  const shelf = new Shelf();
  const body = utf8(`"${"x".repeat(MiB / 2 - 3)}"\x1e`);
  const chunks = many(12, (at) => ({ from: at + 1, to: at + 2, epoch: at + 1, at: 0, body }));
  const add = await writeChunks(shelf, "entries", chunks, 1);
  shelf.commit({ add, state: { version: 1, start: 1, end: 13 } }, 12);
  expect(await pausesOf(log.compaction, () => shelf.settle(log.compaction))).toBe(6);
  expect(shelf.manifest.files).toHaveLength(1);
});

async function largeTable() {
  const store = new TableStore({ timeColumn: "time" });
  for (const first of [0, 40_000])
    await store.load(many(40_000, (at) => ({ time: first + at, user: `u${at % 977}`, n: 2 * at })));
  return store;
}

test("a table pauses between the row groups that it reads and writes", async () => {
  const store = await largeTable();
  expect(await pausesOf(table.compaction, () => store.compact())).toBeGreaterThanOrEqual(4);
  expect((await store.query("SELECT count(*) AS n FROM t")).rows).toEqual([{ n: 80_000 }]);
});

test("a table pauses while it searches its files for deleted rows", async () => {
  const store = await largeTable();
  await store.compact();
  await store.load([{ time: 0, n: 1 }]);
  expect(await store.delete("DELETE FROM t WHERE n = 1")).toBe(1);
  await store.flush();
  expect(await pausesOf(table.compaction, () => store.compact(null))).toBeGreaterThanOrEqual(1);
});

test("time series pause during a merge", async () => {
  const store = new SeriesStore();
  for (const flush of [0, 1]) {
    const series = many(15_000, (id) => ({
      labels: { __name__: "up", id: String(id) },
      samples: many(20, (at) => [NOW + 20 * flush + at, at]),
    }));
    await store.write(series);
    await store.flush();
  }
  expect(await pausesOf(store.compaction, () => store.compact(true))).toBeGreaterThanOrEqual(2);
});

test("a rebuild of vectors pauses, and gives the index that it would give without", async () => {
  const data = Dataset.clustered(10_000, 64, 50);
  const [paused, plain] = [new VectorStore({ exactBelow: 0 }), new VectorStore({ exactBelow: 0 })];
  for (const store of [paused, plain]) {
    await store.write(data.texts(0, data.count));
    await store.flush();
  }
  await plain.compact(true);
  expect(await pausesOf(vector.compaction, () => paused.compact(true))).toBeGreaterThanOrEqual(5);
  const hashesOf = ({ objects }) => [...objects].map(([name, bytes]) => [name, crc32(bytes)]);
  expect(hashesOf(paused)).toEqual(hashesOf(plain));
});
