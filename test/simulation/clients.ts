// Writers, readers and subscribers. Each checks every answer that it gets against the ledger.

import assert from "node:assert/strict";
import { utf8 } from "../../src/base/bytes.ts";
import { hasCode, MillraceError, unwrap } from "../../src/base/errors.ts";
import { parseFields } from "../../src/base/fields.ts";
import { showResult } from "../../src/contract/route.ts";
import { encodeWrite } from "../../src/edge/encode.ts";
import { Lane } from "../../src/edge/lane.ts";
import { SnapshotReader } from "../../src/edge/snapshot-reader.ts";
import { contextOf, type Deployment } from "./deployment.ts";
import type { Reading } from "./driver.ts";
import { discardedWith } from "./ledger.ts";
import { Process } from "./process.ts";
import { Readers } from "./readers.ts";
import type { Setting } from "./simulate.ts";

/** The errors that the faults explain. */
export const isPassing = (error) =>
  hasCode(error, "unavailable", "backpressure", "fenced") || /injected/.test(error.message);
const isRefusal = (error) =>
  hasCode(error, "invalid_record", "invalid_request", "condition_failed", "limit_exceeded");

/** The reference applies an operation many times, and must not change it. */
function frozen(value) {
  if (value instanceof Object) for (const member of Object.values(Object.freeze(value))) frozen(member);
  return value;
}

/** Undefined where a fault got in the way. */
export function tolerating<T>(attempt: Promise<T>, ...codes): Promise<T | undefined> {
  return attempt.catch((error) =>
    isPassing(error) || hasCode(error, ...codes) ? undefined : Promise.reject(error),
  );
}

/** `model`, with reads that also say which view they saw. */
export function witnessed(model) {
  const reads = Object.entries(model.reads).map(([name, read]) => [
    name,
    {
      query: read.query,
      run: async (view, query) => ({
        epoch: view.epoch,
        now: view.now,
        shown: showResult(read, await read.run(view, query)),
      }),
    },
  ]);
  return { ...model, reads: Object.fromEntries(reads) };
}

export class Clients {
  /** For each deployment, the highest epoch that it has acknowledged. */
  #acknowledged = new Map<Deployment, number>();
  readers: Readers;
  #setting: Setting;
  #reader: SnapshotReader;
  #edge: Process;
  #lanes = new Map<Deployment, Lane[]>();

  constructor(setting: Setting) {
    const { world, bucket, model } = setting;
    this.#setting = setting;
    this.#edge = new Process(world, "edge");
    this.#reader = new SnapshotReader(contextOf(world, bucket, model, this.#edge), "bucket", () =>
      setting.owner().coordinator.call((store) => store.look()),
    );
    this.readers = new Readers(setting);
  }

  async write(deployment: Deployment) {
    const { world, ledger, driver, model } = this.#setting;
    const { random } = world;
    const id = `w${ledger.sent.size + 1}`;
    ledger.sent.set(id, undefined);
    const operation = await driver.write(random, Number(id.slice(1)), (name, query) =>
      this.read(deployment, { name, query }),
    );
    ledger.sent.set(id, frozen(operation));
    const encoded = operation.records
      ? {
          type: "records",
          ...encodeWrite(
            model,
            operation.records.map((record) => JSON.stringify(record)),
          ),
        }
      : { type: "command", payload: utf8(JSON.stringify(operation.command)), count: 0 };
    const key = random.chance(0.7) ? id : undefined;
    let uncertain = false;
    for (let tries = key ? 4 : 1; tries > 0; tries--) {
      const wait = random.chance(this.#setting.appliedRate)
        ? "applied"
        : random.chance(0.1)
          ? "flushed"
          : "durable";
      const request = {
        ...encoded,
        payload: encoded.payload.slice(),
        key,
        digest: id,
        wait,
        sentStep: world.steps,
      };
      try {
        const receipt = await this.#send(deployment, request);
        this.#acknowledged.set(deployment, Math.max(receipt.epoch, this.#acknowledged.get(deployment) ?? 0));
        if (wait === "applied") return await this.#follow(deployment, receipt.epoch, id);
        if (!key || random.chance(0.9)) return receipt;
        uncertain = true;
      } catch (error) {
        if (isRefusal(error)) break;
        // A write that waits for a flush can be lost with the storage, before the wait.
        if (!isPassing(error) && !(wait === "flushed" && hasCode(error, "write_lost"))) throw error;
        uncertain ||= !hasCode(error, "backpressure");
        await world.sleep(random.span(3000));
      }
    }
    if (uncertain) return undefined;
    assert(
      !ledger.held(deployment.coordinator.disk).ids.has(id),
      `promise 2: ${id} was refused, and is logged`,
    );
    ledger.refused.add(id);
  }

  #send(deployment: Deployment, request) {
    const { world } = this.#setting;
    if (!this.#lanes.has(deployment))
      this.#lanes.set(deployment, [new Lane(this.#edge.runtime), new Lane(this.#edge.runtime)]);
    const written = (store, process, sent, calls) => {
      const checked = (one, answer) => this.#checkedWrite(process, one, answer);
      if (!Array.isArray(sent)) return checked(sent, () => store.write(sent, world.random.span(20_000)));
      let answers: Promise<unknown[]>;
      const each = sent.map((one, at) =>
        checked(one, async () => {
          await undefined;
          answers ??= store.writeAll(sent, calls);
          const answer = (await answers)[at];
          return answer && unwrap(answer);
        }).catch((error) => error instanceof MillraceError || world.fail(error)),
      );
      return Promise.all(each).then(() => answers);
    };
    return world.random
      .pick(this.#lanes.get(deployment))
      .write(deployment.port(this.#edge, written), request);
  }

  /** The durable writes through `epoch`, for the answer to a request. A stalled instance may start on it long after. */
  #durableHistory(epoch: number, process: Process, sentStep: number) {
    const { ledger } = this.#setting;
    return ledger.history(epoch, process, discardedWith(ledger.discardedAfter(sentStep, process), epoch));
  }

  /** Checks at the moment of the answer, which a crash can follow at once. */
  async #checkedWrite(process: Process, request, write) {
    const { world, ledger } = this.#setting;
    const { digest: id, wait, sentStep } = request;
    assert(sentStep >= 0, "a request lost its step on the way");
    const before = {
      count: ledger.history(Infinity, process).length,
      sentStep,
      now: world.now,
    };
    const { storeId } = ledger.latest;
    const receipt = await write().catch((error) => {
      if (isRefusal(error) && process.alive) this.#checkRefusal(ledger.sent.get(id), process, before, error);
      throw error;
    });
    // An answer can wait for the others in its call until the store has been deleted and made again.
    if (!process.alive || receipt === null || ledger.latest.storeId !== storeId) return receipt;
    const { epoch, level, records: _, duplicate, ...extra } = receipt;
    world.trace(`${process.name} answers ${id}: epoch ${epoch}, ${level}, duplicate ${duplicate}`);
    ledger.name(epoch, id);
    if (wait === "applied") return receipt;
    const history =
      level === "flushed" ? ledger.history(epoch) : this.#durableHistory(epoch, process, sentStep);
    assert.equal(history.at(-1)?.id, id, `promise 1: ${id} is acknowledged ${level}, and is not`);
    assert.deepEqual(extra, ledger.reference(history).extra ?? {}, `promise 4: the receipt of ${id}`);
    return receipt;
  }

  /** Promise 2: the reference must refuse it too, at some point between the request and the answer. */
  #checkRefusal(operation, process: Process, before, error) {
    const { ledger } = this.#setting;
    // An operator may have discarded writes while it waited its turn, or while the answer was on its way.
    const refused = [ledger.discardedAfter(before.sentStep, process), []].some((discarded) =>
      this.#refuses(operation, ledger.history(Infinity, process, discarded), process, before),
    );
    assert(refused, `promise 2: a valid write was refused: ${error.message}`);
  }

  #refuses(operation, history, process: Process, before) {
    const { world, ledger, driver } = this.#setting;
    for (let count = history.length; count >= 0; count--) {
      // A fenced writer that does not know it yet has not seen its successor's writes.
      if (
        count < before.count &&
        process.name.startsWith(ledger.latest.owner) &&
        !world.struck.takeover &&
        !world.struck.runOn
      )
        break;
      for (const now of [before.now, world.now]) {
        let state: unknown;
        try {
          state = ledger.replay(history.slice(0, count)).state;
        } catch {
          // A fenced writer's own writes, followed by its successor's, need not be a history that anyone saw.
          break;
        }
        try {
          driver.apply(state, operation, {
            epoch: (history[count - 1]?.epoch ?? 0) + 1,
            now,
          });
        } catch {
          return true;
        }
      }
    }
    return false;
  }

  /** Promise 3: a wait on an applied write says truly what became of it. */
  async #follow(deployment: Deployment, epoch: number, id: string) {
    const { world, ledger } = this.#setting;
    await world.sleep(world.random.span(200));
    const sentStep = world.steps;
    const following = deployment.coordinator.call(async (store, process) => {
      const fate = await store.waitFor(epoch, "durable").then(
        ({ level }) => level,
        (error) => (hasCode(error, "write_lost") ? "lost" : Promise.reject(error)),
      );
      if (!process.alive || fate === "applied") return;
      // One that an operator discards during the wait is both durable and lost.
      const history =
        fate === "lost" ? ledger.history(epoch, process) : this.#durableHistory(epoch, process, sentStep);
      assert.equal(history.at(-1)?.epoch === epoch, fate !== "lost", `promise 3: ${id} is not ${fate}`);
    });
    await tolerating(following);
  }

  /** Promise 5. */
  read(deployment: Deployment, reading: Reading) {
    const least = this.#acknowledged.get(deployment) ?? 0;
    const { world, ledger } = this.#setting;
    const sentStep = world.steps;
    return deployment.coordinator.call(async (store, process) => {
      const { skipped } = ledger.held(process);
      const seen = await store.read(reading.name, this.#query(reading));
      if (!process.alive) return undefined;
      assert(
        seen.epoch >= least,
        `promise 5: a read saw epoch ${seen.epoch}, after ${least} was acknowledged`,
      );
      const since = ledger.discardedAfter(sentStep, process);
      const last = skipped.get(seen.epoch) ?? seen.epoch;
      return this.#check(reading, seen, process, discardedWith(since, last));
    });
  }

  async readFlushed(reading: Reading, checkpoint?) {
    const least = this.#setting.ledger.latest.flushedEpoch;
    const seen = await this.#reader.read(reading.name, this.#query(reading), {
      read: "flushed",
      checkpoint: checkpoint?.id,
    });
    if (checkpoint) assert.equal(seen.epoch, checkpoint.epoch, "a checkpoint moved");
    else assert(seen.epoch >= least, `a flushed read saw epoch ${seen.epoch}, after ${least} was flushed`);
    this.#check(reading, seen);
  }

  #query({ name, query }: Reading) {
    return parseFields(this.#setting.model.reads[name].query, query, "parameter");
  }

  #check(reading: Reading, { epoch, now, shown }, process?: Process, discarded = []) {
    const { ledger, driver } = this.#setting;
    const result = JSON.parse(shown);
    driver.check(ledger.reference(ledger.history(epoch, process, discarded)).state, reading, result, now);
    return result;
  }
}
