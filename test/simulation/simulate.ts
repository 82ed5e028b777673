// One run: clients and faults together, then calm, then the checks that need a store at rest.

import assert from "node:assert/strict";
import { hasCode } from "../../src/base/errors.ts";
import { Bucket } from "./bucket.ts";
import { Clients, tolerating, witnessed } from "./clients.ts";
import { Cloning, COPY } from "./cloning.ts";
import { Deployment, STORE } from "./deployment.ts";
import type { Driver } from "./driver.ts";
import { Ledger } from "./ledger.ts";
import { World } from "./world.ts";

export type Setting = ReturnType<typeof prepare>;

/** Where a reader of flush events has got to, and one of live events. */
const newCache = () => ({ epoch: undefined, connected: false, live: { epoch: undefined, connected: false } });

function prepare(seed: number, driver: Driver, trace) {
  const world = new World(seed, trace);
  const { random } = world;
  const bucket = new Bucket(world);
  const model = witnessed(driver.model);
  const prefix = `${model.name}/${STORE}/`;
  const ledger = new Ledger(world, bucket, driver, prefix);
  ledger.settings = {
    flushIntervalMs: random.pick([20, 300, 5000]),
    maxFlushIntervalMs: random.pick([null, 3000, 60_000]),
    embedBytes: random.pick([0, 0, 300, 4096]),
    flushBytes: random.pick([1, 2000, 1_000_000]),
    maxBufferBytes: random.pick([8000, 1_000_000]),
    groupWrites: random.pick([1, 3, 100]),
    collectGraceSeconds: random.pick([0, 0, 2, 20, 900]),
    relays: random.pick([0, 1, 2]),
    idempotencyWindowSeconds: 86_400,
    ...driver.settings?.(random),
  };
  const deployments = ["A", "B"].map((name) => new Deployment(world, bucket, model, name, { ledger }));
  const owner = () => deployments.find(({ name }) => name === (ledger.latest?.owner ?? "A"));
  return {
    world,
    bucket,
    model,
    prefix,
    ledger,
    driver,
    deployments,
    owner,
    appliedRate: random.pick([0, 0.2]),
  };
}

/** Tries until the faults let it through. */
async function insist({ world }: Setting, attempt: () => Promise<unknown>) {
  for (let tries = 0; tries < 200; tries++) {
    if (await tolerating(attempt().then(() => true))) return;
    await world.sleep(2000);
  }
  assert.fail("a request never got through");
}

async function takeOver(setting: Setting) {
  const { world, ledger, deployments, owner } = setting;
  const from = owner();
  const { coordinator, name } = deployments.find((one) => one !== from);
  const { disk } = coordinator;
  if (world.random.chance(0.5)) await tolerating(from.coordinator.call((store) => store.drain()));
  const status = await tolerating(coordinator.call((store) => store.status()));
  if (status?.state === "fenced" && coordinator.disk === disk) {
    const held = [...ledger.held(disk).writes.values()].filter((write) => !ledger.flushed.includes(write));
    const page = await tolerating(coordinator.call((store) => store.unflushed()));
    const isStored = (epoch) => ledger.flushed.some((write) => write.epoch === epoch);
    if (page)
      assert.deepEqual(
        page.writes.map(({ epoch }) => epoch).filter((epoch) => !(page.isUnchecked && isStored(epoch))),
        held.map(({ epoch }) => epoch),
        "a fenced store exports what it holds",
      );
  }
  // No log is damaged here, so a takeover that finds itself the owner has no cause to discard.
  ledger.discarding.set(disk, () => ledger.latest.owner !== name);
  await insist(setting, () => coordinator.call((store) => store.takeover(true)));
  ledger.discarding.delete(disk);
}

async function disturb(setting: Setting, takeovers: boolean) {
  const { world, bucket, deployments, owner } = setting;
  const { random } = world;
  const deployment = random.chance(0.9) ? owner() : random.pick(deployments);
  const object = random.chance(0.65) ? deployment.coordinator : deployment.compactor;
  if (object.process && world.strikes("stall")) object.process.stall(random.span(60_000));
  if (world.strikes("runOn")) object.runOn();
  else if (world.strikes("crash")) object.crash();
  else if (world.strikes("storageLoss")) object.loseStorage();
  if (deployment.relays && world.strikes("relayReset")) random.pick(deployment.relays).crash();
  if (world.strikes("r2Outage")) bucket.downUntil = world.now + random.span(60_000);
  if (takeovers && world.strikes("takeover")) await takeOver(setting);
}

async function administer({ world, driver, owner }: Setting, clients: Clients, checkpoints) {
  const { random } = world;
  const { coordinator, compactor, name } = owner();
  const checkpoint = random.pick(checkpoints);
  const gone = (error) => {
    const expired = checkpoint.mayBeGone || (checkpoint.expiresAt ?? Infinity) <= world.now;
    assert(!hasCode(error, "not_found") || expired, `promise 9: checkpoint ${checkpoint.id} is lost`);
    if (!hasCode(error, "not_found")) throw error;
  };
  await random.pick([
    () => coordinator.call((store) => store.flush()),
    () => coordinator.call((store) => store.configure({ groupDelayMs: random.int(1, 20) })),
    () => compactor.call((store) => store.compact(name, Infinity)),
    () => compactor.call((store) => store.collect(name)),
    async () =>
      checkpoints.push(
        await coordinator.call((store) => store.createCheckpoint(random.pick([undefined, 5, 100]))),
      ),
    () => checkpoint && clients.readFlushed(driver.read(random), checkpoint).catch(gone),
    () => {
      if (!checkpoint) return undefined;
      checkpoint.mayBeGone = true;
      return coordinator.call((store) => store.deleteCheckpoint(checkpoint.id)).catch(gone);
    },
  ])();
}

async function work(setting: Setting, clients: Clients, cache, takeovers: boolean, cloning?: Cloning) {
  const { world, ledger, driver, deployments, owner } = setting;
  const { random } = world;
  const pauseMs = random.pick([30, 500, 3000]);
  // A client may be slow to learn of a takeover.
  const some = () => (takeovers && random.chance(0.1) ? random.pick(deployments) : owner());
  const checkpoints = [];
  let writing = true;
  const meanwhile = async (most: number, act: () => unknown) => {
    for (let turn = 0; writing && turn < most; turn++) {
      await world.sleep(random.span(4 * pauseMs) + pauseMs / 4);
      await tolerating(Promise.resolve(act()));
    }
  };
  await insist(setting, () => owner().coordinator.call((store) => store.configure(ledger.settings)));
  // The settings are a precondition of the reference, so they must not be lost with the storage.
  await insist(setting, () => owner().coordinator.call((store) => store.flush()));
  const writers = random.list(1, 4, async () => {
    for (let writes = random.int(5, 20); writes > 0; writes--) {
      await world.sleep(random.span(pauseMs));
      await tolerating(clients.write(some()));
    }
  });
  await Promise.all([
    Promise.all(writers).then(() => (writing = false)),
    meanwhile(40, () => disturb(setting, takeovers)),
    meanwhile(25, () => clients.read(some(), driver.read(random))),
    meanwhile(cloning ? 8 : 0, () => cloning.disturb()),
    meanwhile(8, () => clients.readFlushed(driver.read(random))),
    meanwhile(20, () => administer(setting, clients, checkpoints)),
    meanwhile(random.pick([0, 50]), () => cache.connected || clients.readers.subscribe(some(), cache)),
    meanwhile(50, () => cache.live.connected || clients.readers.subscribe(some(), cache.live, "durable")),
  ]);
}

async function checkAtRest(setting: Setting, clients: Clients, cache) {
  const { world, bucket, ledger, driver, owner, prefix } = setting;
  const { coordinator } = owner();
  const checkFlushed = () => {
    const behind = [...ledger.held(coordinator.disk).writes.keys()];
    assert.deepEqual(behind, [], "promise 7: durable writes did not reach R2 by themselves");
  };
  world.faulty = false;
  await world.run();
  // Nothing can make up for an alarm that the platform has dropped, until the next request.
  if (!world.struck.alarmMissing) checkFlushed();

  await world.run(
    (async () => {
      // A dropped alarm shows only once it is overdue, and that of a failed store is an hour away.
      await world.sleep(world.struck.alarmMissing && world.struck.r2Refusal ? 3_700_000 : 1_100_000);
      // One that was set for about now, or within a grace period, still looks as if it would ring.
      for (const at of world.droppedAlarms.toSorted((a, b) => a - b))
        if (at > world.now - 100_000 && at < world.now + 1_000_000)
          await world.sleep(at + 100_000 - world.now);
      await insist(setting, () => coordinator.call((store) => store.resume()));
      for (const deployment of setting.deployments) if (deployment !== owner()) deployment.closeSockets();
      if (!cache.connected) await clients.readers.subscribe(owner(), cache);
      if (!cache.live.connected) await clients.readers.subscribe(owner(), cache.live, "durable");
      // A put that landed after the last collection is found by the next, which follows the next commit.
      const before = ledger.flushed.length;
      for (let tries = 0; ledger.history(Infinity, coordinator.process).length === before; tries++) {
        assert(tries < 100, "promise 6: the store takes no write, though the faults have ended");
        await tolerating(clients.write(owner()));
        await world.sleep(200);
      }
    })(),
  );
  await world.run();
  checkFlushed();
  assert.equal(cache.epoch, ledger.latest.flushedEpoch, "promise 10: a subscriber was left behind");
  assert.equal(cache.live.epoch, ledger.latest.flushedEpoch, "promise 10: a live reader was left behind");
  assert.equal(coordinator.disk.tables.wal.size, 0, "after collection the WAL holds no flushed row");
  const kept = [...bucket.objects.keys()].filter(
    (key) => /^(data|manifest)\//.test(key.slice(prefix.length)) && key.startsWith(prefix),
  );
  // A fenced writer may have used a number that its successor has yet to pass. Until then there is no proof.
  const unproven = (key) =>
    world.struck.takeover && Number(/-w(\d+)-/.exec(key)?.[1]) > ledger.latest.writerEpoch;
  assert.deepEqual(
    kept.filter((key) => !unproven(key)).sort(),
    [...ledger.needed()].sort(),
    "after collection R2 holds only what is referenced",
  );
  for (const reading of driver.everything)
    await world.run(Promise.all([clients.read(owner(), reading), clients.readFlushed(reading)]));
}

/** Throws the first promise that is broken. Returns how often each fault struck. */
export async function simulate(seed: number, driver: Driver, trace?: (line: string) => void) {
  const setting = prepare(seed, driver, trace);
  const { world, ledger, deployments, owner } = setting;
  const unhandled = (error) => world.fail(error);
  process.on("unhandledRejection", unhandled);
  try {
    let clients = new Clients(setting);
    let cache = newCache();
    const isRemade = world.random.chance(0.15);
    const cloning = !isRemade && world.random.chance(0.2) ? new Cloning(setting) : undefined;
    await world.run(work(setting, clients, cache, true, cloning));
    if (isRemade) {
      // Late puts and old instances of the first store are still about when the second starts.
      const { coordinator } = owner();
      // A write that arrived after the delete would rightly make the store anew, with default settings.
      while (world.lastWriteArrives > world.now)
        await world.run(world.sleep(world.lastWriteArrives - world.now + 1000));
      for (const deployment of deployments) deployment.closeSockets();
      ledger.discarding.set(coordinator.disk, () => true);
      const deleting = () =>
        coordinator
          .call((store) => store.delete())
          .catch((error) => hasCode(error, "not_found") || Promise.reject(error));
      await world.run(insist(setting, deleting).then(() => world.sleep(100)));
      clients = new Clients(setting);
      cache = newCache();
      await world.run(work(setting, clients, cache, false));
    }
    await checkAtRest(setting, clients, cache);
    if (cloning) await world.run(cloning.finish());
    await world.run(owner().coordinator.call((store) => store.delete()));
    await world.run();
    if (cloning) await world.run(cloning.check());
    assert.deepEqual(
      [...setting.bucket.objects.keys()].filter((key) => !key.includes(`/${COPY}`)),
      [`_floor/${setting.prefix.slice(0, -1)}`],
      "a deleted store leaves only its floor",
    );
    for (const { disk, name } of [owner().coordinator, owner().compactor])
      assert.equal(
        disk.tables.state.size + disk.tables.wal.size + disk.tables.receipts.size,
        0,
        `a deleted store leaves rows in ${name}`,
      );
    return {
      struck: world.struck,
      steps: world.steps,
      writes: ledger.flushed.length,
      manifests: ledger.manifests.size,
    };
  } finally {
    process.off("unhandledRejection", unhandled);
  }
}
