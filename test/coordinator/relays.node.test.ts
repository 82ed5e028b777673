// The real lanes, relays and Coordinator on a simulated clock, with each object held to 1,000 calls a second.
import { expect, test } from "vitest";
import { Relay } from "../../src/coordinator/write/relay.ts";
import { encodeWrite } from "../../src/edge/encode.ts";
import { Lane } from "../../src/edge/lane.ts";
import { Bucket } from "../simulation/bucket.ts";
import { Deployment } from "../simulation/deployment.ts";
import { Process } from "../simulation/process.ts";
import { World } from "../simulation/world.ts";
import { tally } from "../support/tally.ts";

const EDGES = 1000;

test("a store takes on relays as its writers climb to 20,000 a second, and drops them afterwards", async () => {
  const world = new World(1);
  world.faulty = false;
  // Memory is not what this is about.
  world.random.chance = () => false;
  const model = { ...tally, compaction: undefined, flush: async () => ({}) };
  const { coordinator } = new Deployment(world, new Bucket(world), model, "A");
  const { runtime } = new Process(world, "edges");
  const freeAt = new Map();
  /** A call waits for its millisecond of the object. With a second's worth waiting, the object is overloaded. */
  async function turnAt(object) {
    const at = Math.max(world.now, freeAt.get(object) ?? 0);
    if (at > world.now + 1000) throw new Error("overloaded");
    freeAt.set(object, at + 1);
    await world.sleep(at - world.now);
  }
  const call = (use) =>
    turnAt("coordinator").then(() =>
      coordinator.call(async (store) => ({ ...(await use(store)), advice: store.inside.advice() })),
    );
  const writeAll = (requests, calls) =>
    call(async (store) => ({ answers: await store.writeAll(requests, calls) }));
  const relays = Array.from({ length: 32 }, () => new Relay(runtime, { writeAll, mayRepeat: () => false }));
  let viaRelays = 0;
  const port = {
    isShared: true,
    keepAlive() {},
    mayRepeat: () => false,
    write: (request) => call(async (store) => ({ value: await store.write(request) })),
    writeAll(requests, relay) {
      if (relay === undefined) return writeAll(requests);
      viaRelays += requests.length;
      return turnAt(relay).then(() => relays[relay].write(requests));
    },
  };
  const lanes = Array.from({ length: EDGES }, () => new Lane(runtime));
  const encoded = encodeWrite(model, ['{"name":"a"}']);
  const epochs = new Set();
  let sent = 0;

  async function second(rate, edges) {
    const writes = [];
    for (let tick = 0; tick < 100; tick++) {
      for (let due = rate / 100; due > 0; due--) {
        const request = { type: "records", ...encoded, wait: "durable" };
        writes.push(
          lanes[sent++ % edges].write(port, request).then(
            ({ epoch }) => epochs.add(epoch),
            (error) => world.fail(error),
          ),
        );
      }
      await world.sleep(10);
    }
    return writes;
  }

  await world.run(
    (async () => {
      await coordinator.call((store) => store.configure({}));
      await Promise.all(await second(300, 100));
      expect(viaRelays).toBe(0);
      const writes = [];
      for (const rate of [800, 1200, 1800, 2700, 4000, 6000, 9000, 13_500, 20_000, 20_000])
        writes.push(await second(rate, Math.floor(Math.min(EDGES, rate / 20))));
      // It has kept up: all but the last moment's writes are answered.
      expect(sent - epochs.size).toBeLessThan(20_000 / 4);
      await Promise.all(writes.flat());
      expect(epochs.size).toBe(sent);
      for (let quiet = 0; quiet < 7; quiet++) await Promise.all(await second(100, 50));
      viaRelays = 0;
      await Promise.all(await second(100, 50));
      expect(viaRelays).toBe(0);
    })(),
  );
});
