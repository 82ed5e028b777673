// A clone of the store, made under the faults, with its edge and its objects killed at any point.
import assert from "node:assert/strict";
import { hasCode } from "../../src/base/errors.ts";
import { parseFields } from "../../src/base/fields.ts";
import { clone } from "../../src/edge/clone.ts";
import { SnapshotReader } from "../../src/edge/snapshot-reader.ts";
import { tolerating } from "./clients.ts";
import { contextOf, Deployment, STORE } from "./deployment.ts";
import { Process } from "./process.ts";
import type { Setting } from "./simulate.ts";

export const COPY = "copy";

export class Cloning {
  #setting: Setting;
  #target: Deployment;
  /** The writes that the copy of each try holds. */
  #histories = new Map();
  #tries = 0;

  constructor(setting: Setting) {
    const { world, bucket, model } = setting;
    this.#setting = setting;
    this.#target = new Deployment(world, bucket, model, "C", { store: COPY });
  }

  /** One try, which may be cut anywhere. Or the clone is deleted, so that the next try meets what that leaves. */
  async disturb() {
    const { world } = this.#setting;
    const { random } = world;
    const { coordinator } = this.#target;
    const edge = new Process(world, "cloner");
    if (random.chance(0.3)) world.after(random.span(600), () => coordinator.crash());
    if (random.chance(0.3))
      await tolerating(
        coordinator.call((store) => store.delete()),
        "not_found",
      );
    const killed = world.sleep(random.pick([random.span(600), 20_000])).then(() => edge.die());
    await Promise.race([this.#try(edge), killed]);
  }

  async #try(edge: Process) {
    const { world, bucket, model, ledger } = this.#setting;
    const context = contextOf(world, bucket, model, edge);
    const reader = new SnapshotReader(context, "bucket", async () => {});
    const origin = `try ${++this.#tries}`;
    const install = (copy) => {
      this.#histories.set(origin, ledger.history(copy.epoch));
      return this.#target.coordinator.call((store) => store.install(copy, origin), edge);
    };
    const target = { context: contextOf(world, bucket, model, edge, COPY), install };
    return tolerating(clone({ context, manifest: () => reader.latest() }, target), "conflict");
  }

  /** Once the faults have ended, a try leaves a clone, or finds one. */
  async finish() {
    for (let tries = 0; tries < 10; tries++) {
      await this.#try(new Process(this.#setting.world, "cloner"));
      const [status] = await Promise.allSettled([this.#target.coordinator.call((store) => store.status())]);
      if (status.status === "fulfilled") return;
      if (!hasCode(status.reason, "not_found", "unavailable")) throw status.reason;
    }
    assert.fail("promise 6: no clone is made, though the faults have ended");
  }

  /** For when the source is deleted, and the clone's own collection has run. */
  async check() {
    const { world, ledger, driver, model } = this.#setting;
    // An idle object leaves memory, and so learns of commits whose notice was lost.
    this.#target.coordinator.crash();
    for (const reading of driver.everything) {
      // A table goes by its store's name.
      const { sql } = reading.query;
      const asked = sql
        ? { ...reading.query, sql: sql.replace(`FROM ${STORE}`, `FROM ${COPY}`) }
        : reading.query;
      const query = parseFields(model.reads[reading.name].query, asked, "parameter");
      const { origin, now, shown } = await this.#target.coordinator.call(async (store) => ({
        ...(await store.read(reading.name, query)),
        origin: store.inside.lifecycle.writer.manifest.origin,
      }));
      const history = this.#histories.get(origin);
      // No write follows to make up for an alarm that was dropped, so the clone need not be at rest.
      const checked = world.struck.alarmMissing ? { ...reading } : reading;
      driver.check(ledger.replay(history).state, checked, JSON.parse(shown), now);
    }
  }
}
