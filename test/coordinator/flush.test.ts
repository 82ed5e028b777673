import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { memory } from "../../src/objects/isolate.ts";
import { migrate } from "../../src/wal/migrations.ts";
import { r2Down, r2Refuses } from "../support/r2-tap.ts";
import { advanceClock, crash, holdR2, names, range, TestStore, until } from "../support/store.ts";

const flushed = async (store) => (await store.status()).watermarks.flushed;

async function writeUntilRefused(store) {
  for (const count of range(500)) {
    const response = await store.send("POST", "/writes", { name: `n${count}`, pad: "x".repeat(500) });
    if (!response.ok) return { written: count - 1, response };
  }
  throw new Error("no write was refused");
}

describe("flushing", () => {
  test("a write followed by a flush is in that flush, and the WAL is empty after the grace period", async () => {
    const store = await TestStore.create("tally");
    await store.write({ name: "a" }, "?wait=applied");
    expect(await store.flush()).toEqual({ flushed: 1, manifestId: 2 });
    expect(await names(store, "?read=flushed")).toEqual(["a"]);
    expect(await store.status()).toMatchObject({
      state: "active",
      bufferedBytes: 0,
      fileCount: 1,
      manifestId: 2,
      writerEpoch: 1,
    });
    await store.passGrace();
    expect(await store.sql("SELECT id FROM wal")).toEqual([]);
  });

  test("a flush of an epoch already flushed does nothing", async () => {
    const store = await TestStore.create("tally");
    await store.write({ name: "a" });
    await store.flush();
    await store.write({ name: "b" });
    store.r2.calls = [];
    expect(await store.ok("POST", "/flush", { epoch: 1 })).toEqual({ flushed: 1, manifestId: 2 });
    expect(store.r2.calls).toEqual([]);
    expect((await store.problem("POST", "/flush", { epoch: 3 })).code).toBe("not_found");
  });

  test("a delta is flushed when it reaches flushBytes", async () => {
    const store = await TestStore.create("tally", { flushBytes: 5000 });
    await store.write({ name: "small" });
    expect(await flushed(store)).toBe(0);
    expect(await store.write({ name: "large", pad: "x".repeat(5000) }, "?wait=flushed")).toMatchObject({
      level: "flushed",
    });
  });

  test("an alarm that rings for another reason does not cut the flush interval short", async () => {
    const store = await TestStore.create("tally");
    await store.write({ name: "a" });
    expect(await store.ring()).toBe(true);
    expect(await flushed(store)).toBe(0);
    advanceClock(86_400_000);
    expect(await store.ring()).toBe(true);
    expect(await flushed(store)).toBe(1);
  });

  test("a change of settings takes no epoch, keeps the others, and survives a crash", async () => {
    const store = await TestStore.create("tally", { groupWrites: 7 });
    await store.write({ name: "a" });
    await store.ok("PUT", "", { flushBytes: 123_456 });
    await crash();
    expect((await store.status()).settings).toMatchObject({ groupWrites: 7, flushBytes: 123_456 });
    expect((await store.ok("PUT", "", { groupWrites: null })).settings.groupWrites).toBe(100);
    expect((await store.write({ name: "b" })).epoch).toBe(2);
  });
});

describe("promise 6: writes never wait for a flush", () => {
  test("while R2 hangs, writes and reads go on until the buffer is full, and all of it then drains", async () => {
    const store = await TestStore.create("tally", {
      flushIntervalMs: 50,
      flushBytes: 2000,
      maxBufferBytes: 20_000,
    });
    const hold = holdR2(store, () => true);
    const { written, response } = await writeUntilRefused(store);
    expect(written).toBeGreaterThan(10);
    expect([response.status, response.headers.get("retry-after"), (await response.json()).code]).toEqual([
      429,
      "1",
      "backpressure",
    ]);
    expect(await names(store)).toHaveLength(written);
    expect((await store.status()).bufferedBytes).toBeLessThan(22_000);
    expect(await flushed(store)).toBe(0);
    hold.release();
    await until(async () => expect(await names(store, "?read=flushed")).toHaveLength(written));
    expect((await store.write({ name: "again" })).epoch).toBe(written + 1);
  });

  test("while R2 fails the status says why, and the flush passes by itself when it returns", async () => {
    const store = await TestStore.create("tally", { flushIntervalMs: 10 });
    store.r2.fault = () => Promise.reject(r2Down());
    await store.write({ name: "a" });
    await until(async () =>
      expect(await store.status()).toMatchObject({
        state: "active",
        reason: expect.stringContaining("10001"),
      }),
    );
    await store.write({ name: "b" });
    store.r2.fault = undefined;
    await until(async () => expect(await names(store, "?read=flushed")).toEqual(["a", "b"]));
    expect(await store.metric("r2_retries_total")).toBeGreaterThan(0);
  });

  test("a store that wakes while R2 is down takes writes", async () => {
    const store = await TestStore.create("tally");
    await store.evict();
    store.r2.fault = () => Promise.reject(r2Down());
    expect((await store.write({ name: "a" })).level).toBe("durable");
  });

  test("an error that cannot pass fails the store, which keeps its WAL and retries rarely", async () => {
    const store = await TestStore.create("tally");
    await store.write({ name: "a" });
    store.r2.fault = (call, real) => (call.op === "put" ? Promise.reject(r2Refuses()) : real());
    await store.problem("POST", "/flush");
    await store.ring();
    await crash();
    expect(await store.status()).toMatchObject({
      state: "failed",
      reason: expect.stringContaining("Access denied"),
    });
    expect(await store.problem("POST", "/writes", { name: "b" })).toMatchObject({
      status: 503,
      detail: expect.stringContaining("Access denied"),
    });
    expect(await (await store.send("GET", "/unflushed")).text()).toBe('{"name":"a"}\n');
    const retryAt = await store.alarm();
    expect(retryAt - Date.now()).toBeGreaterThan(3_000_000);

    // A monitor that wakes it does not put the retry off.
    store.r2.fault = undefined;
    await store.evict();
    advanceClock(1_800_000);
    expect([(await store.status()).state, await store.alarm()]).toEqual(["failed", retryAt]);
    await store.ring();
    expect(await store.status()).toMatchObject({ state: "active", watermarks: { flushed: 1 } });
  });
});

describe("promise 7: every durable write reaches R2 with no further request", () => {
  test.for([
    ["left alone", async () => {}],
    ["evicted", (store) => store.evict()],
  ])("when the object is %s", async ([, disturb]) => {
    const store = await TestStore.create("tally", { flushIntervalMs: 300 });
    await store.write({ name: "a" });
    await disturb(store);
    await until(async () => expect(await names(store, "?read=flushed")).toEqual(["a"]));
  });

  test("the alarm is set once for a delta, not for each write", async () => {
    const store = await TestStore.create("tally");
    await store.write({ name: "a" });
    await until(async () => expect((await store.alarm()) - Date.now()).toBeGreaterThan(80_000_000));
    const before = await store.metric("rows_written_total");
    for (const n of range(10)) await store.write({ name: `n${n}` });
    expect(await store.metric("rows_written_total")).toBe(before + 10);
  });
});

describe("promise 11: an idle store has no timer, no alarm and no R2 traffic", () => {
  test("it comes to rest by itself, and hibernates with its sockets open", async () => {
    const store = await TestStore.create("tally", { flushIntervalMs: 20, collectGraceSeconds: 0 });
    const subscription = await store.subscribe();
    await store.write({ name: "a" }, "?wait=flushed");
    await until(async () => {
      expect(await store.keys("manifest/")).toHaveLength(1);
      expect([await store.alarm(), await store.alarm(store.compactor)]).toEqual([null, null]);
    });
    // Eviction waits for timers and for calls in flight, so it shows that there are none.
    await store.evict();
    store.r2.calls = [];
    subscription.socket.send("ping");
    expect((await subscription.received(3)).at(-1)).toBe("pong");
    expect([await store.ring(), await store.ring(store.compactor), store.r2.calls]).toEqual([
      false,
      false,
      [],
    ]);
    await store.write({ name: "b" });
    expect((await subscription.received(4)).at(-1)).toMatchObject({ type: "flush", epochRange: [1, 2] });
  });

  test("a wake-up with nothing to flush costs no put, no list and no alarm", async () => {
    const store = await TestStore.create("tally");
    await store.write({ name: "a" });
    await store.flush();
    await until(async () => expect(await store.alarm()).toBe(null));
    await store.evict();
    store.r2.calls = [];
    expect(await names(store)).toEqual(["a"]);
    expect([store.r2.count("put"), store.r2.count("list"), await store.alarm()]).toEqual([0, 0, null]);
  });
});

describe("SQL migrations", () => {
  test("each runs once and in order, a failed one changes nothing, and a newer schema is refused", async () => {
    await runInDurableObject(new TestStore("tally").coordinator, (_, { storage }) => {
      const steps = ["CREATE TABLE t (n); INSERT INTO t VALUES (1);", "INSERT INTO t VALUES (2);"];
      migrate(storage, steps.slice(0, 1));
      expect(() => migrate(storage, [...steps, "INSERT INTO t VALUES (3); NONSENSE;"])).toThrow(/NONSENSE/);
      migrate(storage, steps);
      expect(storage.sql.exec("SELECT n FROM t").toArray()).toEqual([{ n: 1 }, { n: 2 }]);
      expect(() => migrate(storage, steps.slice(0, 1))).toThrow("this object has SQL migration 2");
    });
  });
});

test("any request that keeps a store awake renews its share of the memory", async () => {
  const store = await TestStore.create("tally", { flushIntervalMs: 3_600_000 });
  await store.write({ name: "a" });
  const stub = env.MILLRACE_COORDINATOR.getByName(`tally/${store.name}`);
  const heldBytes = memory.usedBy("buffer");
  memory.shareOf(stub.id.toString(), "buffer");
  const lapsedBytes = heldBytes - memory.usedBy("buffer");
  await stub.call({ model: "tally", store: store.name }, "count", ["requests_total", 1]);
  expect(lapsedBytes).toBeGreaterThan(0);
  expect(memory.usedBy("buffer")).toBe(heldBytes);
});
