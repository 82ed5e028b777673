// SIGKILL of the runtime, with its objects and its R2, again and again, while all five models flush, compact and collect.
// KILLS sets how often, and SEED the moments.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { type Server, startServer, workerOptions } from "../../scripts/server.ts";
import { Client } from "../../src/client/index.ts";
import { Random } from "../simulation/random.ts";
import { entriesOf, range, run, scanAll, scratchFolder, until } from "../support/processes.ts";

const KILLS = Number(process.env.KILLS ?? 20);
/** New stores then take over, so that reading all of them back stays quick. */
const KILLS_A_STORE = 20;
const PARTS = ["a", "b", "c"];
const SETTINGS = { flushIntervalMs: 30, collectGraceSeconds: 0 };
const repeated = (name, times) => Array(times).fill(name);

/** A model's record for a name, and the names that it holds, each as often as it was applied. */
const MODELS = {
  kv: {
    record: (name) => ({ key: name, increment: 1 }),
    names: async (store) => (await scanAll(store)).flatMap(({ key, value }) => repeated(key, value)),
  },
  log: { record: (name) => name, names: entriesOf },
  table: {
    settings: { columns: { name: "string" } },
    record: (name) => ({ name }),
    names: async (store, table) => (await store.query(`SELECT name FROM ${table}`)).map(({ name }) => name),
  },
  timeseries: {
    record: (name) => ({ labels: { __name__: "n", name }, samples: [[Date.now(), 1]], kind: "add" }),
    names: async (store) =>
      (await store.read("samples", {})).series.flatMap(({ labels, samples }) =>
        repeated(labels.name, samples.at(-1)[1]),
      ),
  },
  vector: {
    settings: { exactBelow: 50, splitAbove: 16 },
    record: (id, random) => ({ id, values: range(4).map(() => random.next()) }),
    async names(store) {
      const ids = [];
      for (let cursor: string | undefined; cursor !== null; ) {
        const page = await store.read("export", { cursor, limit: 10_000 });
        ids.push(...page.records.map(({ id }) => id));
        cursor = page.cursor;
      }
      return ids;
    },
  },
};

const worker = await workerOptions({ vars: { MILLRACE_TOKEN: "dev" } });

/** All that is stored is in workerd, so only that is killed, and what bundles and starts it is kept. */
async function killableRuntime() {
  const options = { worker, persistTo: scratchFolder(), log: () => {} };
  let running: Server | undefined = await startServer(options);
  onTestFinished(() => running?.stop());
  const { url } = running;
  return {
    url,
    async start() {
      running = await startServer({ ...options, port: Number(new URL(url).port) });
    },
    async kill() {
      const { stdout } = await run("pgrep", ["-P", String(process.pid), "workerd"]);
      expect(stdout).toMatch(/^\d+\n$/);
      process.kill(Number(stdout), "SIGKILL");
      await running.stop();
      running = undefined;
    },
  };
}

async function killRepeatedly(kills, random, totals) {
  const server = await killableRuntime();
  const [patient, hasty] = [170_000, 0].map(
    (retryForMs) => new Client({ url: server.url, token: "dev", retryForMs }),
  );
  const embedding = random.pick([{ embedBytes: 0 }, {}]);
  const stores = Object.entries(MODELS).map(([model, how]) => ({
    ...how,
    model,
    sent: new Set(),
    acknowledged: new Set(),
  }));
  for (const { model, settings } of stores)
    await patient
      .store(model, "s")
      .configure({ ...SETTINGS, ...embedding, ...settings, relays: random.int(0, 2) });

  async function check({ model, names, sent, acknowledged }) {
    const before = [...acknowledged];
    const counts = Map.groupBy(await names(patient.store(model, "s"), "s"), (name) => name.slice(0, -1));
    const isWholeAndOnce = (id) => `${counts.get(id)?.sort()}` === `${PARTS.map((part) => id + part)}`;
    expect(
      [...before, ...counts.keys()].filter((id) => !sent.has(id) || !isWholeAndOnce(id)),
      model,
    ).toEqual([]);
  }

  let isWriting = true;
  // One client retries through the kills. The other sends each write once, and may never learn its fate.
  const writers = stores.flatMap(({ model, record, sent, acknowledged }) =>
    [patient, patient, hasty, hasty].map(async (client) => {
      while (isWriting) {
        const id = `${sent.size}.`;
        sent.add(id);
        try {
          await client.store(model, "s").write(PARTS.map((part) => record(id + part, random)));
          acknowledged.add(id);
        } catch (error) {
          if (client === patient || !["unavailable", "backpressure"].includes(error.code)) throw error;
          await sleep(100);
        }
        await sleep(random.span(60));
      }
    }),
  );
  const killing = (async () => {
    for (const _ of range(kills)) {
      const least = stores.map(({ acknowledged }) => acknowledged.size + 3);
      await until(() =>
        expect(stores.every(({ acknowledged }, at) => acknowledged.size >= least[at])).toBe(true),
      );
      await sleep(random.int(0, 250));
      for (const { model } of stores) {
        const response = await fetch(`${server.url}/v1/${model}/s/metrics`, {
          headers: { authorization: "Bearer dev" },
        });
        for (const [, name, value] of (await response.text()).matchAll(
          /^millrace_(compaction_seconds_count|r2_deletes_total)\{.*"compactor"\} (\d+)/gm,
        ))
          totals[`${model} ${name}`] = (totals[`${model} ${name}`] ?? 0) + Number(value);
      }
      await sleep(random.int(0, 50));
      await server.kill();
      await server.start();
      // Sometimes the next kill falls into the recovery.
      if (random.chance(0.7)) await Promise.all(stores.map(check));
    }
  })().finally(() => (isWriting = false));
  await Promise.all([killing, ...writers]);

  for (const store of stores) {
    await patient.store(store.model, "s").flush();
    await check(store);
    totals.writes = (totals.writes ?? 0) + store.acknowledged.size;
  }
  await server.kill();
}

test(`each acknowledged write of all five models is there once after ${KILLS} kills`, {
  timeout: KILLS * 60_000,
}, async () => {
  const random = new Random(Number(process.env.SEED ?? 1));
  const totals = {};
  for (let left = KILLS; left > 0; left -= KILLS_A_STORE)
    await killRepeatedly(Math.min(left, KILLS_A_STORE), random, totals);
  process.stdout.write(`${JSON.stringify({ kills: KILLS, ...totals })}\n`);
  for (const model of Object.keys(MODELS)) {
    expect(totals[`${model} compaction_seconds_count`], `${model} was compacted`).toBeGreaterThan(0);
    expect(totals[`${model} r2_deletes_total`], `${model} was collected`).toBeGreaterThan(0);
  }
});
