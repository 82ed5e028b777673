import { describe, expect, test } from "vitest";
import { r2Down, r2Refuses } from "../support/r2-tap.ts";
import {
  advanceClock,
  bucket,
  crash,
  flushEach,
  holdR2,
  names,
  range,
  TestStore,
  until,
} from "../support/store.ts";
import { referenced } from "./support.ts";

const isCompactorPut = ({ op, key }) => op === "put" && /\/\d+-c\d+-/.test(key);

describe("compaction", () => {
  test("when it falls behind writers get backpressure, which ends when it catches up", async () => {
    const store = await TestStore.create("tally");
    const hold = holdR2(store, isCompactorPut);
    await flushEach(store, ...range(32).map(String));
    expect(await store.problem("POST", "/writes", { name: "x" })).toMatchObject({
      code: "backpressure",
      detail: "compaction is behind",
      retryAfterMs: 500,
    });
    hold.release();
    await until(() => store.write({ name: "last" }));
    expect(await names(store)).toEqual([...range(32).map(String), "last"]);
  });

  test("it goes on while collection fails", async () => {
    const store = await TestStore.create("tally", { collectGraceSeconds: 0 });
    store.r2.fault = (call, real) => (call.op === "delete" ? Promise.reject(r2Refuses()) : real());
    for (const n of range(40)) await until(() => flushEach(store, String(n)));
    expect(await names(store)).toEqual(range(40).map(String));
    expect(await store.metric("compaction_failures_total")).toBeGreaterThan(0);
  });

  test("it keeps the time of a notice, though an earlier one has it collect before then", async () => {
    const store = await TestStore.create("tally", { collectGraceSeconds: 0 });
    const address = { model: "tally", store: store.name };
    const { value } = await store.coordinator.call(address, "ownership", []);
    await until(async () => expect(await store.alarm(store.compactor)).toBeNull());
    const later = Date.now() + 600_000;
    for (const collectAt of [Date.now(), later])
      await store.compactor.call(address, "notify", [{ owner: value.owner, dueAt: null, collectAt }]);
    await store.ok("POST", "/collect");
    await until(async () => expect(await store.alarm(store.compactor)).toBe(later));
  });

  test("a tombstone stays while something older lies beneath it, and goes at the bottom", async () => {
    const store = await TestStore.create("kv");
    await store.write([
      { key: "gone", value: 1 },
      ...range(4000).map((n) => ({
        key: `k${n}`,
        value: crypto.randomUUID().repeat(2) + crypto.randomUUID(),
      })),
    ]);
    await store.flush();
    for (const record of [
      { key: "gone", delete: true },
      ...range(5).map((n) => ({ key: `small${n}`, value: n })),
    ]) {
      await store.write(record);
      await store.flush();
    }
    await until(async () => expect((await store.status()).fileCount).toBe(2));
    expect((await store.problem("GET", "/keys/gone")).code).toBe("not_found");
    const { manifestId } = await store.compact();
    const manifest = await (
      await bucket.get(`${store.prefix}manifest/${String(manifestId).padStart(20, "0")}.manifest`)
    ).json();
    expect(manifest.files.map(({ meta }) => [meta.count, meta.unresolved])).toEqual([[4005, 0]]);
  });
});

describe("promise 9: collection deletes only on proof", () => {
  test("a dropped file stays for the grace period after it was dropped, however old it is", async () => {
    const store = await TestStore.create("kv", { collectGraceSeconds: 600 });
    for (const key of ["a", "b"]) {
      await store.write({ key, value: 1 });
      await store.flush();
    }
    await store.compact();
    expect(await store.ok("POST", "/collect")).toEqual({ deletedManifests: 0, deletedFiles: 0 });
    advanceClock(601_000);
    expect(await store.ok("POST", "/collect")).toEqual({ deletedManifests: 3, deletedFiles: 2 });
    expect(await store.keys()).toEqual(await referenced(store));
  });

  test("with no grace period, the files of a commit in flight stay", async () => {
    const store = await TestStore.create("tally", { collectGraceSeconds: 0 });
    await store.write({ name: "a" });
    const hold = holdR2(store, ({ op, key }) => op === "put" && key.endsWith(".manifest"));
    const flushing = store.flush();
    await until(() => expect(hold.held).toBe(1));
    expect((await store.ok("POST", "/collect")).deletedFiles).toBe(0);
    hold.release();
    await flushing;
    expect(await names(store, "?read=flushed")).toEqual(["a"]);
  });

  test("the orphans of a failed flush go once a later flush has committed", async () => {
    const store = await TestStore.create("tally", { collectGraceSeconds: 0 });
    await store.write({ name: "a" });
    store.r2.fault = (call, real) =>
      call.op === "put" && call.key.endsWith(".manifest") ? Promise.reject(r2Down()) : real();
    await store.problem("POST", "/flush");
    const [orphan] = await store.keys("data/");
    store.r2.fault = undefined;
    await store.flush();
    await until(async () => expect(await store.keys()).toEqual(await referenced(store)));
    expect(await store.keys()).not.toContain(orphan);
  });
});

describe("deleting a store", () => {
  test("removes it whole, spares a store with a longer name, and a new one starts clean", async () => {
    const store = await TestStore.create("tally", { groupWrites: 7 });
    const neighbour = await TestStore.create("tally", {}, `${store.name}x`);
    await flushEach(neighbour, "kept");
    await flushEach(store, "a");
    await store.ok("POST", "/checkpoints");
    expect(await names(store, "?read=flushed")).toEqual(["a"]);
    await store.write({ name: "b" }, "", { "idempotency-key": "k" });
    const subscription = await store.subscribe();

    await store.ok("DELETE", "");
    expect(await store.keys()).toEqual([]);
    await until(async () =>
      expect([subscription.closed, await store.alarm(), await store.alarm(store.compactor)]).toEqual([
        4404,
        null,
        null,
      ]),
    );
    for (const [method, path] of [
      ["GET", ""],
      ["DELETE", ""],
      ["POST", "/reads/all?read=flushed"],
    ]) {
      expect((await store.problem(method, path)).code).toBe("not_found");
    }
    expect(await names(neighbour, "?read=flushed")).toEqual(["kept"]);

    expect(await store.write({ name: "c" }, "?wait=flushed", { "idempotency-key": "k" })).toMatchObject({
      epoch: 1,
      duplicate: false,
      first: 1,
    });
    expect(await names(store, "?read=flushed")).toEqual(["c"]);
    expect(await store.ok("GET", "/checkpoints")).toEqual({ checkpoints: [] });
    expect((await store.status()).settings.groupWrites).toBe(100);
  });

  test.for([
    ["a flush", (store) => store.write({ name: "c" }).then(() => store.send("POST", "/flush"))],
    ["a compaction", (store) => store.send("POST", "/compact")],
  ])("during %s leaves nothing", async ([, upload]) => {
    const store = await TestStore.create("tally");
    await flushEach(store, "a", "b");
    const hold = holdR2(store, ({ op, key }) => op === "put" && key.includes("/data/"));
    const uploading = upload(store);
    await until(() => expect(hold.held).toBe(1));
    const deleting = store.ok("DELETE", "");
    await Promise.race([deleting, scheduler.wait(500)]);
    hold.release();
    await Promise.all([deleting, uploading]);
    await until(async () => expect(await store.keys()).toEqual([]));
  });

  test("one that is cut off finishes by itself", async () => {
    const store = await TestStore.create("tally");
    await flushEach(store, "a");
    store.r2.fault = (call, real) => (call.op === "delete" ? Promise.reject(r2Down()) : real());
    expect((await store.problem("DELETE", "")).code).toBe("unavailable");
    await crash();
    store.r2.fault = undefined;
    await store.ring();
    await until(async () => expect(await store.keys()).toEqual([]));
  });
});
