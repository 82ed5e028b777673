import { runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { r2Refuses } from "../support/r2-tap.ts";
import { crash, flushEach, holdR2, names, TestStore, until } from "../support/store.ts";

async function loseStorage(store) {
  await runInDurableObject(store.coordinator, (_, state) => state.storage.deleteAll());
  await crash();
}

describe("promise 8: a fenced writer commits nothing more", () => {
  test("a second deployment is refused until it takes over", async () => {
    const store = await TestStore.create("tally");
    await flushEach(store, "a");
    const { elsewhere } = store;
    for (const [method, path, body] of [
      ["POST", "/writes", { name: "b" }],
      ["PUT", "", {}],
      ["DELETE", ""],
      ["POST", "/compact"],
      ["POST", "/collect"],
    ]) {
      expect(await elsewhere.problem(method, path, body)).toMatchObject({ code: "fenced", status: 409 });
    }
    expect(await elsewhere.status()).toMatchObject({ state: "fenced", unflushedWrites: 0 });
    expect(await names(elsewhere, "?read=flushed")).toEqual(["a"]);
    expect(await elsewhere.ok("POST", "/takeover")).toMatchObject({ state: "active", writerEpoch: 2 });
    await elsewhere.write({ name: "b" });
    expect(await names(elsewhere)).toEqual(["a", "b"]);
  });

  test("it wakes its waiters, and keeps, reports and exports its unflushed writes", async () => {
    const store = await TestStore.create("tally");
    const subscription = await store.subscribe();
    await store.write([{ name: "a" }, { name: "b" }]);
    const waiting = store.problem("POST", "/writes?wait=flushed", { name: "c" });
    await until(async () => expect((await store.status()).watermarks.durable).toBe(2));
    const { elsewhere } = store;
    const { manifestId } = await elsewhere.ok("POST", "/takeover");

    expect((await store.problem("POST", "/flush")).code).toBe("fenced");
    expect(await waiting).toMatchObject({ code: "fenced", epoch: 2 });
    expect((await store.problem("POST", "/writes", { name: "d" })).code).toBe("fenced");
    await until(() => expect(subscription.closed).toBe(4409));
    await crash();
    expect(await store.status()).toMatchObject({
      state: "fenced",
      unflushedWrites: 2,
      watermarks: { durable: 2, flushed: 0 },
    });
    expect(await names(store, "?read=flushed")).toEqual([]);
    expect(manifestId).toBeGreaterThan(1);

    store.r2.fault = () => Promise.reject(r2Refuses());
    const unchecked = await store.send("GET", "/unflushed");
    expect([unchecked.headers.get("millrace-unchecked"), await unchecked.text()]).toEqual([
      "true",
      '{"name":"a"}\n{"name":"b"}\n{"name":"c"}\n',
    ]);
    store.r2.fault = undefined;

    const byWrite = await (await store.send("GET", "/unflushed?format=writes")).text();
    expect(byWrite).toBe(
      '{"epoch":1,"records":[{"name":"a"},{"name":"b"}]}\n{"epoch":2,"records":[{"name":"c"}]}\n',
    );
    const { epoch } = await elsewhere.write(await (await store.send("GET", "/unflushed")).text());
    expect(epoch).toBeGreaterThan(2);
    expect(await names(elsewhere)).toEqual(["a", "b", "c"]);
    expect((await elsewhere.problem("GET", "/epochs/2")).code).toBe("write_lost");
  });

  test("taking a store back never drops unflushed writes unasked", async () => {
    const store = await TestStore.create("tally");
    await store.write({ name: "a" });
    await store.elsewhere.ok("POST", "/takeover");
    expect(await store.problem("POST", "/takeover")).toMatchObject({
      code: "conflict",
      detail: expect.stringContaining("1 unflushed"),
    });
    expect((await store.ok("POST", "/takeover", { discardUnflushed: true })).state).toBe("active");
    expect(await names(store)).toEqual([]);
  });

  test("drain before takeover leaves nothing behind, and no gap in the epochs", async () => {
    const store = await TestStore.create("tally");
    await store.write({ name: "a" });
    expect(await store.ok("POST", "/drain")).toMatchObject({ state: "drained", watermarks: { flushed: 1 } });
    expect((await store.problem("POST", "/writes", { name: "x" })).code).toBe("unavailable");
    await store.elsewhere.ok("POST", "/takeover");
    expect((await store.elsewhere.write({ name: "b" })).epoch).toBe(2);
    expect(await names(store.elsewhere)).toEqual(["a", "b"]);
    expect(await store.status()).toMatchObject({ state: "fenced", unflushedWrites: 0 });
    expect((await store.problem("POST", "/resume")).code).toBe("fenced");
  });

  test("a drain survives a crash, and resume ends it", async () => {
    const store = await TestStore.create("tally");
    await store.ok("POST", "/drain");
    await crash();
    expect((await store.problem("POST", "/writes", { name: "x" })).detail).toContain("resume");
    expect((await store.ok("POST", "/resume")).state).toBe("active");
    expect((await store.write({ name: "a" })).epoch).toBe(1);
  });

  test("each new instance raises writerEpoch with its first commit", async () => {
    const store = await TestStore.create("tally");
    await crash();
    expect((await store.status()).writerEpoch).toBe(1);
    await flushEach(store, "a");
    expect((await store.status()).writerEpoch).toBe(2);
  });
});

describe("recovery", () => {
  test("from R2 alone: flushed writes and settings are there, and no epoch is used again", async () => {
    const store = await TestStore.create("tally", { groupWrites: 7 });
    await flushEach(store, "a");
    await store.write({ name: "only durable" });
    await loseStorage(store);
    expect(await names(store)).toEqual(["a"]);
    expect((await store.status()).settings.groupWrites).toBe(7);
    expect((await store.problem("GET", "/epochs/2")).code).toBe("write_lost");
    expect((await store.write({ name: "b" })).epoch).toBeGreaterThan(2);
    await store.flush();
    expect(await names(store, "?read=flushed")).toEqual(["a", "b"]);
  });

  test.for([true, false])(
    "writes taken blind after a rollback, while R2 was away, are kept (same instance: %s)",
    async (same) => {
      const store = await TestStore.create("tally");
      await flushEach(store, "a");
      const rollBack = await store.saveRows();
      if (!same) await crash();
      await flushEach(store, "b", "c");
      await store.sql("DELETE FROM wal");
      await rollBack();
      await crash();
      const hold = holdR2(store, () => true);
      await store.write({ name: "blind" });
      hold.release();
      expect((await store.problem("POST", "/flush")).code).toBe("fenced");
      expect(await store.status()).toMatchObject({
        state: "fenced",
        unflushedWrites: 1,
        reason: expect.stringContaining("rolled back"),
      });
      expect(await (await store.send("GET", "/unflushed")).text()).toBe('{"name":"blind"}\n');
      await store.ok("POST", "/takeover", { discardUnflushed: true });
      expect(await names(store)).toEqual(["a", "b", "c"]);
    },
  );

  test("when the object's storage is rolled back to before several flushes", async () => {
    const store = await TestStore.create("tally");
    await store.write({ name: "a", add: 1 });
    const rollBack = await store.saveRows();
    await flushEach(store, "b", "c");
    await rollBack();
    await crash();
    expect((await store.read("all")).totals).toEqual({ a: 1, b: 1, c: 1 });
    await flushEach(store, "d");
    expect(await names(store, "?read=flushed")).toEqual(["a", "b", "c", "d"]);
  });
});
