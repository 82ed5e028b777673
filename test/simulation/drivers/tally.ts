import assert from "node:assert/strict";
import { tally } from "../../support/tally.ts";
import type { Driver } from "../driver.ts";

const ALL = { name: "all", query: {} };

export default {
  model: tally,
  async write(random, id, read) {
    const name = () => random.pick(["a", "b", "c", "é"]);
    const records = random.list(1, 4, () =>
      random.chance(0.15)
        ? { name: name(), clear: true }
        : { name: name(), add: id, pad: "x".repeat(random.span(300)) },
    );
    if (random.chance(0.1)) records[0].ifTotal = (await read("all", {})).totals[records[0].name] ?? 0;
    if (random.chance(0.03)) records.at(-1).fault = "refuse";
    return { records };
  },
  read: () => ALL,
  everything: [ALL],

  initial: () => ({ records: [], totals: {} }),
  apply(state, { records }) {
    for (const { name, ifTotal, fault } of records) {
      assert(
        !fault && (ifTotal === undefined || ifTotal === (state.totals[name] ?? 0)),
        "the write must be refused",
      );
    }
    for (const { name, add, clear } of records) {
      if (clear) delete state.totals[name];
      else state.totals[name] = (state.totals[name] ?? 0) + add;
    }
    return { first: state.records.push(...records) - records.length + 1 };
  },
  check: (state, _, result) => assert.deepEqual(result, state),
  checkDelta: (before, after, delta) => assert.deepEqual([...before.records, ...delta], after.records),
} satisfies Driver;
