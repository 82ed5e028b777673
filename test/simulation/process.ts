import type { Runtime } from "../../src/base/runtime.ts";
import type { World } from "./world.ts";

/** Errors that the faults explain. Any other in a log line is a bug. */
const EXPECTED =
  /injected|no answer in|deployment|deleted|newer (writer|compactor)|committed first|restarting|too fast|races in a row|does not exist|dropped .* first|collected faster|buffer|behind|drained|has not heard|Delta log changed under/;

/** One instance of a Durable Object, or an edge Worker. Once it is dead, nothing resumes its code. */
export class Process {
  name: string;
  alive = true;
  stalledUntil = 0;
  /** The writes that have reached it, and that it has not started on. */
  heldWrites = 0;
  runtime: Runtime;
  /** Called when it dies. */
  mourners = new Set<() => void>();
  /** Set for a process that may crash in the middle of a step. */
  crash: (() => void) | undefined;
  /** Resolves when the output gate lets go of what is sent now. */
  gate = () => Promise.resolve();
  #world: World;

  constructor(world: World, name: string) {
    this.#world = world;
    this.name = name;
    this.runtime = {
      now: () => world.now,
      random: () => world.random.next(),
      timer: (delayMs, callback) => this.after(delayMs, callback),
      count: () => {},
      log: (_, event, fields) => {
        const line = `${name} ${event} ${JSON.stringify(fields)}`;
        world.trace(line);
        // With no grace period a delta can be collected before it is sent. Its event then goes without it.
        if (event === "inline_delta_failed" && /is missing/.test(line)) return;
        if (this.alive && !EXPECTED.test(String(fields.error ?? fields.reason))) world.fail(new Error(line));
      },
    };
  }

  after(delayMs: number, callback: () => void) {
    const world = this.#world;
    const run = () => {
      if (this.alive && world.now < this.stalledUntil)
        cancel = world.after(this.stalledUntil - world.now, run);
      else if (this.alive) callback();
    };
    let cancel = world.after(delayMs, run);
    return () => cancel();
  }

  stall(delayMs: number) {
    this.stalledUntil = this.#world.now + delayMs;
    if (this.heldWrites > 0) this.#world.expectWrite(this.stalledUntil);
  }

  /** Comes before each call to storage. False if the process is dead, perhaps as of now. */
  touch() {
    if (this.alive && this.crash && this.#world.strikes("crashAtCall")) this.crash();
    return this.alive;
  }

  die() {
    if (!this.alive) return;
    this.#world.trace(`${this.name} dies`);
    this.alive = false;
    for (const mourn of this.mourners) mourn();
  }
}
