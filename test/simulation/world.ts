// The seeded clock and scheduler. One step is one event, and all the promises that it settles.
import { firstIndex } from "../../src/base/search.ts";
import { Random } from "./random.ts";

const START = Date.UTC(2030, 0, 1);
const MAX_STEPS = 400_000;

const FAULTS = {
  r2Error: 0.08,
  r2AnswerLost: 0.1,
  r2Hang: 0.02,
  r2LandsLate: 0.05,
  r2ShortPage: 0.5,
  r2Outage: 0.1,
  r2Refusal: 0.004,
  cacheHang: 0.05,
  cacheError: 0.1,
  cacheDrop: 0.3,
  cacheMixUp: 0.1,
  cacheDamage: 0.2,
  relayReset: 0.5,
  readerLeaves: 0.2,
  callLate: 0.1,
  budgetSpent: 0.5,
  callHung: 0.05,
  crashAtCall: 0.01,
  crash: 0.5,
  runOn: 0.5,
  stall: 0.5,
  storageLoss: 0.05,
  takeover: 0.25,
  callLost: 0.3,
  alarmLate: 0.3,
  alarmRepeated: 0.1,
  alarmMissing: 0.05,
};

export class World {
  random: Random;
  now = START;
  /** When the last of the writes that were sent so far reaches its relay or Coordinator. */
  lastWriteArrives = 0;
  /** The times for which the alarms that went missing were set. */
  droppedAlarms: number[] = [];
  steps = 0;
  faulty = true;
  /** How often each fault struck. */
  struck: Record<string, number> = {};
  trace: (line: string) => void;
  #rates: Record<string, number>;
  /** Latest first. */
  #events: { at: number; run: (() => void) | undefined }[] = [];
  #violation: Error | undefined;

  constructor(seed: number, trace?: (line: string) => void) {
    const random = new Random(seed);
    this.random = random;
    this.trace = (line) => trace?.(`${String(this.now - START).padStart(8)} ${line}`);
    // Each seed leaves some faults out, so that the others get to build on each other.
    const rates = Object.entries(FAULTS).map(([name, most]) => [
      name,
      random.chance(0.6) ? most * random.next() : 0,
    ]);
    this.#rates = Object.fromEntries(rates);
  }

  strikes(fault: keyof typeof FAULTS) {
    if (!this.faulty || !this.random.chance(this.#rates[fault])) return false;
    this.struck[fault] = (this.struck[fault] ?? 0) + 1;
    this.trace(`FAULT ${fault}`);
    return true;
  }

  after(delayMs: number, run: () => void) {
    const event = { at: this.now + Math.max(0, Math.ceil(delayMs)), run };
    this.#events.splice(
      firstIndex(this.#events, ({ at }) => at <= event.at),
      0,
      event,
    );
    return () => {
      event.run = undefined;
    };
  }

  expectWrite(at: number) {
    this.lastWriteArrives = Math.max(this.lastWriteArrives, at);
  }

  sleep(delayMs: number) {
    return new Promise<void>((resolve) => this.after(delayMs, resolve));
  }

  /** Ends the run. It is not thrown, because the engine might catch it. */
  fail(error: unknown) {
    this.#violation ??= error instanceof Error ? error : new Error(String(error));
  }

  check(condition: unknown, promise: string) {
    if (!condition) this.fail(new Error(promise));
  }

  /** Runs until `task` is done or, without one, until nothing at all is left to happen. */
  async run(task?: Promise<unknown>) {
    let done = false;
    task?.then(
      () => (done = true),
      (error) => this.fail(error),
    );
    await new Promise((resolve) => setImmediate(() => resolve(this.#stepUntil(() => done, Boolean(task)))));
    if (this.#violation) throw this.#violation;
  }

  /** It must not run in a microtask, where it could not settle the promises of each event before the next. */
  #stepUntil(isDone: () => boolean, isAwaited: boolean) {
    while (!this.#violation && !isDone()) {
      const event = this.#events.pop();
      if (!event) return this.check(!isAwaited, "a request was left waiting for ever");
      if (!event.run) continue;
      this.check(++this.steps < MAX_STEPS, "promise 11: the store never came to rest");
      this.now = event.at;
      try {
        event.run();
      } catch (error) {
        this.fail(error);
      }
      // A turn of Node's event loop would do the same, at several times the cost of a step.
      process._tickCallback();
    }
  }
}
