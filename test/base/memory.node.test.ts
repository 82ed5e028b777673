import { setImmediate } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { Lease } from "../../src/base/lease.ts";
import { MiB } from "../../src/base/limits.ts";
import { Memory } from "../../src/base/memory.ts";
import { sharingTimers } from "../../src/base/timers.ts";
import { runRead } from "../../src/contract/reads.ts";
import { WriteQueue } from "../../src/coordinator/write/admission.ts";
import { encodeJson } from "../../src/http/write-json.ts";
import { Meter } from "../../src/http/write-meter.ts";
import { kv } from "../../src/models/kv/index.ts";
import { log } from "../../src/models/log/index.ts";
import { table } from "../../src/models/table/index.ts";
import { Cache } from "../../src/storage/cache.ts";
import { manualClock } from "../support/clock.ts";

function isolate() {
  const clock = manualClock();
  const cache = new Cache(100 * MiB);
  const memory = new Memory(100 * MiB, cache);
  const lease = (use?, owner?) => {
    const runtime = clock.caller();
    return Object.assign(new Lease({ memory, runtime }, use, owner), { cancel: runtime.cancel });
  };
  return { clock, cache, memory, lease };
}

test("a lease lasts while its holder runs, and is gone within 3 s of its cancellation", async () => {
  const { clock, lease } = isolate();
  const first = lease();
  first.hold(50 * MiB);
  await clock.pass(600_000);
  expect(() => lease().hold(20 * MiB)).toThrow(expect.objectContaining({ code: "backpressure" }));
  first.cancel();
  await clock.pass(3000);
  lease().hold(60 * MiB);
});

test("an object's new instance does not wait for the share of the one before it", () => {
  const { lease, memory } = isolate();
  lease("compaction", "kv/a").hold(40 * MiB);
  expect(() => lease("compaction", "kv/b").hold(40 * MiB)).toThrow(/memory/);
  lease("compaction", "kv/a").hold(40 * MiB);
  expect(memory.usedBy("compaction")).toBe(40 * MiB);
});

test("the cache gives way first, the least recently used before the rest", () => {
  const { lease, cache } = isolate();
  for (const key of "abcd") cache.set(key, { value: key, bytes: 20 * MiB });
  cache.get("a");
  lease().hold(33 * MiB);
  expect([..."abcd"].map((key) => cache.get(key))).toEqual(["a", undefined, undefined, "d"]);
});

test("when work has all that it may, there is room to buffer, for small requests and for a flush", () => {
  const { lease } = isolate();
  lease().hold(68 * MiB);
  lease("buffer").hold(21 * MiB);
  lease().hold(100_000);
  lease("flush").hold(16 * MiB);
  expect(() => lease("buffer").hold(MiB)).toThrow(/memory/);
});

test("those that wait are served in order, and one that is cancelled loses its place", async () => {
  const { clock, lease } = isolate();
  const [holder, cancelled, large, later] = [lease(), lease(), lease(), lease()];
  const served = [];
  holder.hold(63 * MiB);
  void cancelled.reserve(68 * MiB);
  void large.reserve(66 * MiB).then(() => served.push("large"));
  void later.reserve(4 * MiB).then(() => served.push("later"));
  cancelled.cancel();
  holder.release();
  await clock.pass(3000);
  expect(served).toEqual(["large"]);
  large.release();
  await clock.pass(200);
  expect(served).toEqual(["large", "later"]);
});

test("of two that each need what the other holds, one is soon refused and the other goes on", async () => {
  const { clock, lease } = isolate();
  const grow = (one, mebibytes) => {
    one.hold(mebibytes * MiB);
    return () => one.during(() => one.reserve(20 * MiB));
  };
  const outcomes = Promise.allSettled([grow(lease(), 29), grow(lease(), 30)].map((more) => more()));
  await clock.pass(600);
  expect((await outcomes).map(({ status, reason }) => reason?.code ?? status)).toEqual([
    "backpressure",
    "fulfilled",
  ]);
});

/** What became of each task: "fulfilled", the code of its error, or "waiting". */
function fates(tasks) {
  const seen = tasks.map(() => "waiting");
  for (const [at, task] of tasks.entries())
    task.then(
      () => (seen[at] = "fulfilled"),
      ({ code }) => (seen[at] = code),
    );
  return seen;
}

test("uploads that grow side by side all finish, and none is refused halfway", async () => {
  const { clock, lease, memory } = isolate();
  let peak = 0;
  const upload = (one) =>
    one.during(async () => {
      one.expectedBytes = 30 * MiB;
      for (let piece = 0; piece < 100; piece++) {
        await one.reserve(MiB / 4);
        peak = Math.max(peak, memory.usedBy("work"));
        await new Promise((resolve) => setTimeout(resolve, 1));
      }
    });
  const seen = fates(Array.from({ length: 20 }, () => upload(lease())));
  await clock.pass(15_000);
  expect(new Set(seen)).toEqual(new Set(["fulfilled"]));
  expect(peak).toBeLessThanOrEqual(68 * MiB);
});

test("of a crowd of large uploads four begin at once, and the others one after another", async () => {
  const { clock, lease } = isolate();
  const begin = (one) => {
    one.hold(1000);
    one.expectedBytes = 30 * MiB;
    return one.reserve(1000);
  };
  const seen = fates(Array.from({ length: 8 }, () => begin(lease())));
  await clock.pass(100);
  expect(seen).toEqual([...Array(4).fill("fulfilled"), ...Array(4).fill("waiting")]);
  await clock.pass(1500);
  expect(seen).toEqual(Array(8).fill("fulfilled"));
});

test("a small share keeps its place where a large one that leaves makes room enough", async () => {
  const { clock, lease } = isolate();
  const [first, large, small] = [lease(), lease(), lease()];
  first.hold(30 * MiB);
  large.hold(20 * MiB);
  small.hold(1000);
  const seen = fates([first, large, small].map((one) => one.during(() => one.reserve(30 * MiB))));
  await clock.pass(2000);
  expect(seen).toEqual(["fulfilled", "backpressure", "fulfilled"]);
});

test("slow uploads do not keep out one that fits beside them, though it expects more than they leave", async () => {
  const { clock, lease } = isolate();
  const [slow, upload, later] = [lease(), lease(), lease()];
  slow.hold(45 * MiB);
  upload.hold(1000);
  upload.expectedBytes = 30 * MiB;
  const seen = fates([upload.reserve(MiB).then(() => upload.reserve(10 * MiB)), later.reserve(MiB)]);
  for (let turn = 0; turn < 10; turn++) {
    slow.hold(20_000);
    await clock.pass(100);
  }
  expect(seen).toEqual(["fulfilled", "fulfilled"]);
});

test("small shares that wait do not keep a large read out, and only as many leave as it needs", async () => {
  const { clock, lease } = isolate();
  const small = Array.from({ length: 100 }, () => lease());
  for (const one of small) one.hold(MiB / 4);
  const large = lease();
  const seen = fates([
    large.during(() => large.reserve(50 * MiB)),
    ...small.map((one) => one.during(() => one.reserve(MiB))),
  ]);
  await clock.pass(1000);
  expect(seen[0]).toBe("fulfilled");
  expect(seen.filter((fate) => fate === "backpressure")).toHaveLength(28);
});

test("a small share that waits is not refused for one that is waiting for other work", async () => {
  const { clock, lease } = isolate();
  const [running, large, small] = [lease(), lease(), lease()];
  running.hold(40 * MiB);
  small.hold(1000);
  const seen = fates([large.reserve(40 * MiB), small.reserve(MiB)]);
  await clock.pass(10_000);
  running.release();
  await clock.pass(300);
  expect(seen).toEqual(["fulfilled", "fulfilled"]);
});

test("a large write is decoded only once there is room, for which the cache and stuck uploads give way", async () => {
  const { clock, lease, memory, cache } = isolate();
  const [sender, stuck] = [lease(), lease()];
  sender.hold(30 * MiB);
  stuck.hold(36 * MiB);
  cache.set("block", { value: 1, bytes: MiB / 4 });
  let free = 0;
  const seen = fates([
    stuck.during(() => stuck.reserve(5 * MiB)),
    new WriteQueue({ memory, runtime: clock.caller() }).hold({ payload: { length: 8 * MiB } }, (decoding) =>
      decoding(async () => (free = memory.freeBytes)),
    ),
  ]);
  await clock.pass(100);
  expect(seen).toEqual(["waiting", "waiting"]);
  await clock.pass(600);
  expect(seen).toEqual(["backpressure", "fulfilled"]);
  expect(free).toBeGreaterThanOrEqual(32 * MiB);
});

/** A write from the same isolate, which would like more room than can come free. */
function crampedWrite({ clock, lease, memory }, lasting = lease("image")) {
  lasting.hold(42 * MiB);
  lease().hold(12 * MiB);
  const request = { payload: { length: 12 * MiB } };
  const queue = new WriteQueue({ memory, runtime: clock.caller() });
  return fates([queue.hold(request, (decoding) => decoding(async () => {}))]);
}

test("a large write waits for a slow client only until a standstill, and then does with less", async () => {
  const place = isolate();
  place.lease("answer").hold(9 * MiB);
  const seen = crampedWrite(place);
  await place.clock.pass(100);
  expect(seen).toEqual(["waiting"]);
  await place.clock.pass(900);
  expect(seen).toEqual(["fulfilled"]);
  expect(place.memory.usedBy("arrival")).toBe(0);
});

test("a large write does not wait for room that buffers have taken meanwhile", async () => {
  const place = isolate();
  const step = place.lease("compaction");
  step.hold(20 * MiB);
  const seen = crampedWrite(place);
  await place.clock.pass(1000);
  expect(seen).toEqual(["waiting"]);
  step.release();
  place.lease("buffer").hold(15 * MiB);
  await place.clock.pass(110);
  expect(seen).toEqual(["fulfilled"]);
});

test("a large write gains from the room that a flushed buffer leaves", async () => {
  const place = isolate();
  const buffer = place.lease("buffer");
  place.lease("answer").hold(15 * MiB);
  const seen = crampedWrite(place, buffer);
  await place.clock.pass(1000);
  expect(seen).toEqual(["waiting"]);
  buffer.hold(-15 * MiB);
  await place.clock.pass(110);
  expect(seen).toEqual(["fulfilled"]);
});

test.for(["flush", "compaction"])("a large write does not do with less while a %s runs", async (use) => {
  const place = isolate();
  const upkeep = place.lease(use);
  upkeep.hold(9 * MiB);
  const seen = crampedWrite(place);
  await place.clock.pass(5000);
  expect(seen).toEqual(["waiting"]);
  upkeep.release();
  await place.clock.pass(110);
  expect(seen).toEqual(["fulfilled"]);
});

test.for([0, 30, 60, 90])(
  "an upload keeps its place beside a write that does with less (%i ms)",
  async (ms) => {
    const place = isolate();
    const upload = place.lease();
    upload.hold(6 * MiB);
    const written = crampedWrite(place);
    await place.clock.pass(ms);
    const grown = fates([upload.reserve(20 * MiB)]);
    await place.clock.pass(1000);
    expect([written, grown]).toEqual([["fulfilled"], ["fulfilled"]]);
  },
);

test("the largest write is decoded beside whatever no wait would free", async () => {
  const { clock, lease, memory } = isolate();
  lease("image").hold(40 * MiB);
  lease().hold(16 * MiB);
  const queue = new WriteQueue({ memory, runtime: clock.caller() });
  expect(
    await queue.hold({ payload: { length: 16 * MiB } }, (decoding) => decoding(async () => "decoded")),
  ).toBe("decoded");
});

test.for([kv, log, table])(
  "the largest $name body is encoded beside full buffers, with no wait",
  async (model) => {
    const { clock, lease } = isolate();
    lease("buffer").settle(60 * MiB);
    const piece = Buffer.from(`{"key":"k","value":"${"x".repeat(1000)}"}\n`.repeat(100));
    async function* body() {
      for (let count = 0; count < 80; count++) yield piece;
    }
    const seen = fates([encodeJson(model, body(), { format: "ndjson" }, new Meter(lease()), [])]);
    await clock.pass(1);
    expect(seen).toEqual(["fulfilled"]);
  },
);

test("a flush that does not fit waits for other flushes, and for nothing else", async () => {
  const { clock, lease } = isolate();
  lease().hold(68 * MiB);
  lease("buffer").hold(22 * MiB);
  const first = lease("flush");
  const seen = fates([
    first.reserve(16 * MiB),
    lease("flush").reserve(16 * MiB),
    lease("flush").reserve(1000),
  ]);
  await clock.pass(5000);
  expect(seen).toEqual(["fulfilled", "waiting", "fulfilled"]);
  first.release();
  await clock.pass(3000);
  expect(seen[1]).toBe("fulfilled");
});

test("a task that keeps the isolate busy for seconds makes no lease lapse", async () => {
  let now = 0;
  const timers = [];
  const runtime = { now: () => now, timer: (delayMs, ring) => void timers.push({ at: now + delayMs, ring }) };
  const memory = new Memory(100 * MiB);
  const [holder, grower, waiter] = [0, 1, 2].map(() => new Lease({ memory, runtime }));
  holder.hold(50 * MiB);
  grower.hold(10 * MiB);
  const seen = fates([waiter.reserve(30 * MiB)]);
  now += 5000;
  expect(() => grower.hold(30 * MiB)).toThrow(/memory/);
  while (now < 8000) {
    const { at, ring } = timers.sort((a, b) => a.at - b.at).shift();
    now = Math.max(now, at);
    ring();
    await setImmediate();
  }
  expect(seen).toEqual(["waiting"]);
});

test("requests that keep timers from ringing make no lease lapse, unless they do so for long", () => {
  let now = 0;
  const context = { memory: new Memory(100 * MiB), runtime: { now: () => now, timer: () => {} } };
  new Lease(context).hold(50 * MiB);
  for (; now < 7000; now += 100) expect(() => new Lease(context).hold(30 * MiB)).toThrow(/memory/);
  new Lease(context).hold(30 * MiB);
});

test("what could never fit is refused as too much, not as busy", async () => {
  await expect(
    isolate()
      .lease()
      .reserve(69 * MiB),
  ).rejects.toMatchObject({ code: "limit_exceeded" });
});

test("any number of timers take few of the platform's, and none rings early or much too late", async () => {
  const clock = manualClock();
  const runtime = sharingTimers(clock.caller());
  const start = Date.now();
  const rung = new Map();
  const cancels = Array.from({ length: 60_000 }, (_, at) =>
    runtime.timer(2 * at, () => rung.set(2 * at, Date.now() - start)),
  );
  expect(vi.getTimerCount()).toBeLessThan(2000);
  for (const cancel of cancels.filter((_, at) => at % 2 === 1)) cancel();
  await clock.pass(125_000);
  expect([...rung].filter(([delay, at]) => delay % 4 !== 0 || at < delay || at > delay * 1.02 + 1)).toEqual(
    [],
  );
  expect(rung.size).toBe(30_000);
  runtime.timer(5, () => {})();
  expect(vi.getTimerCount()).toBe(0);
});

test("in a crowd, and only there, work beside other work leaves more of the budget free", () => {
  const { lease } = isolate();
  lease("buffer").hold(20 * MiB);
  const [first, second] = [lease(), lease()];
  first.hold(30 * MiB);
  second.hold(35 * MiB);
  second.release();
  for (let small = 0; small < 16; small++) lease().hold(1);
  expect(() => lease().hold(23 * MiB)).toThrow(expect.objectContaining({ code: "backpressure" }));
  first.hold(34 * MiB);
});

test("a read that starts again asks for no more in advance than can come free", async () => {
  const { clock, memory, lease } = isolate();
  lease("image").hold(35 * MiB);
  const other = lease();
  other.hold(20 * MiB);
  const run = vi.fn((view) => {
    for (let held = 0; held < 32; held++) view.memory.hold(MiB);
    return "answered";
  });
  const context = { memory, runtime: { ...clock.caller(), count() {} }, model: { reads: { all: { run } } } };
  const reading = runRead(context, "all", {}, (_, allowance) => ({ memory: allowance, snapshot: {} }));
  await clock.pass(100);
  other.release();
  await clock.pass(1000);
  expect(run).toHaveBeenCalledTimes(2);
  expect(await reading).toBe("answered");
});

test("a share that both holds and waits is one of a crowd, and not two", async () => {
  const { clock, lease } = isolate();
  lease("buffer").hold(22 * MiB);
  const growing = Array.from({ length: 9 }, () => lease());
  for (const one of growing) one.hold(6 * MiB);
  const compaction = lease("compaction");
  compaction.hold(12 * MiB);
  const seen = fates(growing.map((one) => one.reserve(MiB / 2)));
  await clock.pass(20);
  compaction.release();
  await clock.pass(1500);
  expect(seen).toEqual(Array(9).fill("fulfilled"));
});

test("a write that is decoded leaves some of the budget free, and keeps more from the cache than it counts", () => {
  const limitTo = vi.fn();
  const context = { memory: new Memory(100 * MiB, { limitTo }), runtime: manualClock().caller() };
  const [work, arrival] = [new Lease(context), new Lease(context, "arrival")];
  arrival.hold(40 * MiB);
  expect(limitTo).toHaveBeenLastCalledWith(50 * MiB);
  work.hold(45 * MiB);
  arrival.hold(8 * MiB);
  expect(() => arrival.hold(2 * MiB)).toThrow(expect.objectContaining({ code: "backpressure" }));
});
