// One deployment's two objects of the store, running the real engine.

import { Memory } from "../../src/base/memory.ts";
import type { Model } from "../../src/contract/model.ts";
import { storeContextOf } from "../../src/contract/store-context.ts";
import { StoreCoordinator } from "../../src/coordinator/coordinator.ts";
import type { Subscriber } from "../../src/coordinator/subscribe/subscribers.ts";
import { Relay } from "../../src/coordinator/write/relay.ts";
import type { Port } from "../../src/edge/lane.ts";
import { StoreCompactor } from "../../src/maintenance/compactor.ts";
import { Cache } from "../../src/storage/cache.ts";
import { Alarm } from "../../src/wal/alarm.ts";
import { blobsFor } from "./blobs.ts";
import type { Bucket } from "./bucket.ts";
import { SimulatedObject } from "./durable-object.ts";
import type { Ledger } from "./ledger.ts";
import type { Process } from "./process.ts";
import type { World } from "./world.ts";

export const STORE = "sim";

/** Buffers get little, so that the isolate's limit is reached. */
class TightMemory extends Memory {
  override mostFor(use) {
    return use === "buffer" ? 200_000 : super.mostFor(use);
  }
}

export function contextOf(world: World, bucket: Bucket, model: Model, process: Process, store = STORE) {
  const { random } = world;
  return storeContextOf(
    model,
    { model: model.name, store },
    {
      runtime: process.runtime,
      r2: bucket.for(process),
      blobs: random.chance(0.5) ? blobsFor(world, bucket.cached, process) : undefined,
      cache: new Cache(random.pick([1, 20_000, 5_000_000])),
      memory: random.chance(0.5) ? new TightMemory() : new Memory(),
    },
  );
}

export class Deployment {
  name: string;
  coordinator: SimulatedObject<StoreCoordinator>;
  compactor: SimulatedObject<StoreCompactor>;
  relays: SimulatedObject<Relay>[] | undefined;
  subscribers = new Set<Subscriber>();
  #world: World;

  constructor(
    world: World,
    bucket: Bucket,
    model: Model,
    name: string,
    { store = STORE, ledger }: { store?: string; ledger?: Ledger } = {},
  ) {
    const address = { model: model.name, store };
    this.name = name;
    this.#world = world;
    this.coordinator = new SimulatedObject(world, `${name}.coordinator`, (process, local) => {
      ledger?.started(process, this.coordinator.disk);
      const context = { ...contextOf(world, bucket, model, process, store), local, owner: name };
      if (world.strikes("budgetSpent"))
        context.memory.set(
          context.memory.shareOf("neighbours", "buffer"),
          5e7,
          world.now + world.random.span(2000),
        );
      return new StoreCoordinator({ ...context, alarm: new Alarm(local, process.runtime) }, address, {
        subscribers: () => (this.coordinator.process === process ? [...this.subscribers] : []),
        notifyCompactor: (notice) => this.compactor.call((compactor) => compactor.notify(notice), process),
      });
    });
    this.compactor = new SimulatedObject(world, `${name}.compactor`, (process, local) => {
      const committed = () => this.coordinator.call((coordinator) => coordinator.compacted(false), process);
      const collected = (graceMs) =>
        this.coordinator.call((coordinator) => coordinator.collected(graceMs), process);
      const context = contextOf(world, bucket, model, process, store);
      return new StoreCompactor({ ...context, local, committed, collected }, address);
    });
    this.coordinator.onCommit = (changes) => ledger?.committed(this.coordinator.disk, changes);
    this.coordinator.onReset = () => {
      // Otherwise the sockets stay open, as in hibernation.
      if (world.random.chance(0.5)) this.closeSockets();
    };
  }

  /** An edge isolate's way to the store. Each call may be lost, hang, or arrive long after it was given up. */
  port(edge: Process, written): Port {
    const mayRepeat = () => true;
    const writeAll = (caller, requests, calls) =>
      this.coordinator.call(
        async (store, process) => ({
          answers: await written(store, process, requests, calls),
          advice: await store.advice(),
        }),
        caller,
        true,
      );
    this.relays ??= [0, 1].map(
      (at) =>
        new SimulatedObject(
          this.#world,
          `${this.name}.relay${at}`,
          (process) =>
            new Relay(process.runtime, { mayRepeat, writeAll: (...args) => writeAll(process, ...args) }),
        ),
    );
    return {
      isShared: this.#world.random.chance(0.8),
      write: (request) =>
        this.coordinator.call(async (store, process) => ({
          value: await written(store, process, request),
          advice: await store.advice(),
        })),
      writeAll: (requests, relay) =>
        relay === undefined
          ? writeAll(edge, requests)
          : this.relays[relay].call((actor) => actor.write(requests), edge, true),
      mayRepeat,
      keepAlive: () => {},
    };
  }

  closeSockets() {
    for (const subscriber of this.subscribers) subscriber.close(1006, "reset");
  }
}
