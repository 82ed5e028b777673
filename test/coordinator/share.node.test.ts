// On the simulation's clock, since a share lapses only after many seconds.
import { expect, test } from "vitest";
import { sleep } from "../../src/base/runtime.ts";
import { encodeWrite } from "../../src/edge/encode.ts";
import { Bucket } from "../simulation/bucket.ts";
import { Deployment } from "../simulation/deployment.ts";
import { World } from "../simulation/world.ts";
import { tally } from "../support/tally.ts";

test("a store's memory is counted for as long as a call keeps it awake, and no longer", async () => {
  const world = new World(1);
  world.faulty = false;
  const slow = { query: {}, run: () => world.sleep(64_900) };
  const model = { ...tally, reads: { slow } };
  const { coordinator } = new Deployment(world, new Bucket(world), model, "A");
  const counted: number[] = [];
  await world.run(
    coordinator.call(async (store) => {
      const { memory, runtime } = store.inside.context;
      const neighbour = memory.shareOf("neighbour", "work");
      const countAfter = async (delayMs) => {
        await sleep(runtime, delayMs);
        memory.fits(neighbour, 1, world.now);
        counted.push(memory.usedBy("buffer"));
      };
      await store.configure({ flushIntervalMs: 3_600_000 });
      await store.write({ type: "records", ...encodeWrite(model, ['{"name":"a"}']), wait: "durable" });
      await countAfter(0);
      await Promise.all([store.read("slow", {}), countAfter(50_000)]);
      await countAfter(10_000);
      await countAfter(50_000);
    }),
  );
  expect(counted[0]).toBeGreaterThan(0);
  expect(counted).toEqual([counted[0], counted[0], counted[0], 0]);
});
