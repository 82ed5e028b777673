// test/released opens stores that the first release wrote. These are larger ones in its format.
import { expect, test } from "vitest";
import { DELETE, OPERAND, PUT } from "../../../src/lsm/entry.ts";
import { RunWriter } from "../../../src/lsm/runs.ts";
import { ByteWriter } from "../../../src/models/timeseries/bytes.ts";
import { chunkKey, forwardKey, timeOfChunk } from "../../../src/models/timeseries/format1/keys.ts";
import { timeseries } from "../../../src/models/timeseries/index.ts";
import { Random } from "../../simulation/random.ts";
import { pausesOf } from "../../support/pauses.ts";
import { MemoryStore, range, tabulate } from "./memory.ts";

const DAY = 86_400_000;

function encoded(write) {
  const writer = new ByteWriter();
  writer.byte(1);
  write(writer);
  return writer.written;
}

const seriesEntry = (id, text) => ({
  key: forwardKey(id),
  kind: PUT,
  value: encoded((writer) => {
    for (const day of [-1, 3]) writer.signed(day);
    writer.unsigned(text.length);
    writer.text(text);
  }),
});

const chunkEntry = (id, [time, value]) => ({
  key: chunkKey(id, time),
  kind: OPERAND,
  value: encoded((writer) => {
    writer.unsigned(1);
    writer.signed(time - timeOfChunk(chunkKey(id, time)));
    writer.byte(0);
    writer.signed(value);
  }),
});

async function addRun(store, run, entries) {
  const summarize = (span, { key }) =>
    key < "s"
      ? span
      : [
          Math.min(span?.[0] ?? Infinity, timeOfChunk(key)),
          Math.max(span?.[1] ?? -Infinity, timeOfChunk(key)),
        ];
  const writer = new RunWriter(store, { run: [run, run, 0], asOf: 0 }, summarize);
  await writer.add(
    entries.map((entry) => ({ ...entry, epoch: run })).sort((a, b) => (a.key < b.key ? -1 : 1)),
  );
  const add = await writer.finish();
  store.commit({ add, state: { version: 1, nextId: 1000 } });
  return add;
}

test.for([
  [40, 10, 2000],
  [40, 10, 20_000],
  [900, 8000, 2_000_000],
])(
  "%i series with labels of %i bytes read right at each step of their conversion",
  async ([count, width, convertBytes]) => {
    const random = new Random(count);
    const store = new MemoryStore({}, { stepWeight: 1e7, lightWeight: 64_000, convertBytes });
    const labelsOf = (id) => ({ pod: `${(id * 7) % count}`.padEnd(width, "x") });
    const written = [];
    const ids = range(count, (id) => id);
    await addRun(store, 1, [
      ...ids.map((id) => seriesEntry(id, `pod\xfe${labelsOf(id).pod}`)),
      seriesEntry(999, "gone\xfe1"),
      chunkEntry(999, [5, 5]),
    ]);
    await addRun(store, 2, [{ key: forwardKey(999), kind: DELETE, value: new Uint8Array(0) }]);
    for (let run = 3; run < 6; run++) {
      const days = count > 100 ? [0] : [-1, 0, 3];
      const some = ids
        .filter(() => random.chance(0.8))
        .map((id) => ({
          id,
          labels: labelsOf(id),
          samples: days.map((day) => [day * DAY + random.int(0, 1) * 900_000 + random.int(0, 1), run]),
        }));
      written.push(...some);
      const files = await addRun(
        store,
        run,
        some.flatMap(({ id, samples }) => samples.map((one) => chunkEntry(id, one))),
      );
      if (run === 5)
        expect(tabulate(JSON.parse(await timeseries.changes(files, store.snapshot)).series)).toEqual(
          tabulate(some),
        );
    }
    const isOld = () => store.files.some(({ name }) => name.endsWith(".seg"));
    if (count < 100) expect(tabulate((await store.exported(7)).flat())).toEqual(tabulate(written));
    let steps = 0;
    for (; isOld(); steps++) {
      const newer = { labels: labelsOf(random.pick(ids)), samples: [[random.int(0, 1), 100 + steps]] };
      written.push(newer);
      await store.write([newer]);
      await store.flush(true);
      expect(await store.step()).toBe(true);
      if (count > 100 && isOld() && steps > 0) continue;
      expect(tabulate((await store.read("samples")).series)).toEqual(tabulate(written));
      expect(await store.read("series", { match: '{gone="1"}' })).toEqual({ series: [] });
    }
    expect(steps).toBeGreaterThan(2);
  },
);

test("a conversion pauses while it reads the old chunks", async () => {
  const store = new MemoryStore();
  const ids = range(200, (id) => id);
  await addRun(store, 1, [
    ...ids.map((id) => seriesEntry(id, `pod\xfe${id}`)),
    ...ids.flatMap((id) => range(100, (at) => chunkEntry(id, [at * 900_000, at]))),
  ]);
  expect(await pausesOf(store.compaction, () => store.step())).toBeGreaterThanOrEqual(3);
  expect((await store.read("samples")).series.flatMap(({ samples }) => samples)).toHaveLength(20_000);
});
