import { expect, test } from "vitest";
import { Lease } from "../../src/base/lease.ts";
import { KiB, MiB } from "../../src/base/limits.ts";
import { Memory } from "../../src/base/memory.ts";
import { sleep } from "../../src/base/runtime.ts";
import { runRead } from "../../src/contract/reads.ts";
import { manualClock } from "../support/clock.ts";

test("large reads that are retried at once do not keep each other from ending", async () => {
  const clock = manualClock();
  const [runtime, memory] = [clock.caller(), new Memory(100 * MiB)];
  let [mostBytes, ended, over] = [0, 0, false];
  async function run(view) {
    for (let step = 0; step < 50; step++) {
      view.memory.hold(MiB);
      mostBytes = Math.max(mostBytes, memory.usedBy("work"));
      await sleep(runtime, 10);
    }
  }
  const context = { model: { name: "m", reads: { grow: { run } } }, runtime, memory };
  const viewOf = (_, allowance) => ({ memory: allowance, snapshot: { cache: {} } });
  async function client(at) {
    await sleep(runtime, 7 * at);
    while (!over) {
      const [outcome] = await Promise.allSettled([runRead(context, "grow", {}, viewOf)]);
      if (outcome.status === "fulfilled") return ended++;
      expect(outcome.reason.code).toBe("backpressure");
      await sleep(runtime, 10);
    }
  }
  const clients = Promise.all(Array.from({ length: 8 }, (_, at) => client(at)));
  await clock.pass(30_000);
  expect(ended).toBe(8);
  over = true;
  await clients;
  expect(mostBytes).toBeLessThanOrEqual(memory.mostFor("work"));
  expect(memory.usedBy("work")).toBe(0);
});

test("in a crowd, a read that starts again asks for no more than the crowd leaves", async () => {
  const clock = manualClock();
  const context = { memory: new Memory(), runtime: clock.caller() };
  new Lease(context, "image").hold(24 * MiB);
  for (let small = 0; small < 16; small++) new Lease(context).hold(160 * KiB);
  const other = new Lease(context);
  other.hold(7 * MiB);
  let tries = 0;
  function run(view) {
    tries++;
    for (let held = 0; held < 27; held++) view.memory.hold(MiB);
    return "answered";
  }
  let answer: unknown;
  const viewOf = (_, allowance) => ({ memory: allowance, snapshot: {} });
  const model = { reads: { all: { run } } };
  void runRead({ ...context, model }, "all", {}, viewOf).then((result) => (answer = result));
  await clock.pass(100);
  other.release();
  await clock.pass(1000);
  expect([answer, tries]).toEqual(["answered", 2]);
});
