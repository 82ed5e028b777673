// What the platform does with a Durable Object: starts it, calls it, rings it, and replaces it.
import { MillraceError } from "../../src/base/errors.ts";
import type { LocalStorage } from "../../src/wal/local-storage.ts";
import { type Change, Disk } from "./disk.ts";
import { Process } from "./process.ts";
import type { World } from "./world.ts";

/** `actor` as it is seen from outside: each answer waits for the writes that were made before it. */
function behindGate(actor, process: Process) {
  const gated =
    (method) =>
    async (...args) => {
      const [outcome] = await Promise.allSettled([method.apply(actor, args)]);
      await process.gate();
      return outcome.status === "fulfilled" ? outcome.value : Promise.reject(outcome.reason);
    };
  return new Proxy({}, { get: (_, name) => (name === "inside" ? actor : gated(actor[name])) });
}

export class SimulatedObject<Actor extends { alarm(): Promise<void> }> {
  name: string;
  disk: Disk;
  onCommit: (changes: Change[]) => void = () => {};
  /** The instance has been replaced, and its sockets are closed. */
  onReset: () => void = () => {};
  #world: World;
  #start: (process: Process, local: LocalStorage) => Actor;
  #instance: { process: Process; actor: Actor; ringing: boolean } | undefined;
  #instances = 0;
  #cancelRing = () => {};

  constructor(world: World, name: string, start: (process: Process, local: LocalStorage) => Actor) {
    this.#world = world;
    this.name = name;
    this.#start = start;
    this.loseStorage();
  }

  get process() {
    return this.#instance?.process;
  }

  call<T>(
    use: (actor: Actor, process: Process) => T | Promise<T>,
    caller?: Process,
    mayBeLate = false,
  ): Promise<T> {
    const world = this.#world;
    const later = (run: () => void) => (caller ?? world).after(world.random.span(10), run);
    return new Promise((resolve, reject) => {
      const lost = () =>
        later(() => reject(new MillraceError("unavailable", `${this.name}: injected reset`)));
      if (caller && !caller.alive) return;
      if (caller && world.strikes("callHung")) return;
      if (caller && world.strikes("callLost")) return lost();
      const delay = world.random.span(mayBeLate && world.strikes("callLate") ? 20_000 : 10);
      if (mayBeLate) world.expectWrite(world.now + delay);
      world.after(delay, () => {
        const { process, actor } = this.#running();
        if (mayBeLate) world.expectWrite(process.stalledUntil);
        process.heldWrites += Number(mayBeLate);
        process.mourners.add(lost);
        const answer = (settle) => (outcome) =>
          process.alive && process.mourners.delete(lost) && later(() => settle(outcome));
        process.after(0, () => {
          process.heldWrites -= Number(mayBeLate);
          (async () => use(behindGate(actor, process), process))().then(answer(resolve), answer(reject));
        });
      });
    });
  }

  crash() {
    const { process } = this;
    this.runOn();
    process?.die();
  }

  /** The next call starts a new instance, and this one goes on until it writes to storage. */
  runOn() {
    const { process } = this;
    if (!process) return;
    this.#instance = undefined;
    process.crash = () => process.die();
    this.#world.after(this.#world.random.span(200_000), () => process.die());
    this.disk.release();
    this.onReset();
  }

  loseStorage() {
    this.crash();
    this.#cancelRing();
    this.disk = new Disk(this.#world);
    this.disk.onCommit = (changes) => {
      for (const change of changes) if ("alarm" in change) this.#setAlarm(change.alarm);
      this.onCommit(changes);
    };
  }

  #running() {
    if (!this.#instance) {
      const process = new Process(this.#world, `${this.name}#${++this.#instances}`);
      process.crash = () => this.crash();
      const local = this.disk.open(process);
      process.gate = () => local.sync();
      this.#instance = { process, actor: this.#start(process, local), ringing: false };
    }
    return this.#instance;
  }

  #setAlarm(at: number | null) {
    const world = this.#world;
    this.#cancelRing();
    this.#cancelRing = () => {};
    if (at === null) return;
    if (world.strikes("alarmMissing")) return void world.droppedAlarms.push(at);
    const lateMs = world.strikes("alarmLate") ? world.random.span(60_000) : 0;
    this.#cancelRing = world.after(Math.max(0, at - world.now) + lateMs, () => this.#ring());
  }

  #ring() {
    const world = this.#world;
    const instance = this.#running();
    const { process, actor } = instance;
    const mine = this.#cancelRing;
    // An alarm that has not been set again since is still owed.
    const again = () => this.#cancelRing === mine && this.#setAlarm(world.now + world.random.int(100, 2000));
    if (instance.ringing) return again();
    instance.ringing = true;
    process.mourners.add(again);
    process.after(0, async () => {
      world.trace(`${process.name} alarm`);
      await actor.alarm().catch((error) => process.alive && world.fail(error));
      instance.ringing = false;
      process.mourners.delete(again);
      if (this.#instance !== instance || world.strikes("alarmRepeated")) again();
    });
  }
}
