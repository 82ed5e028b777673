import { expect, test } from "vitest";
import { KiB, MiB } from "../../src/base/limits.ts";
import { Memory } from "../../src/base/memory.ts";
import { pausesOf } from "../../src/maintenance/pauses.ts";

test.for([
  [0, 100],
  [1000, 100],
  [-1000, 100],
  [128 * KiB, 20],
  [8 * MiB, 2],
])("where %i bytes are buffered during each pause, a step takes %i of 100", async ([bytes, expected]) => {
  const memory = new Memory();
  const share = memory.shareOf("store", "buffer");
  memory.set(share, MiB, 1);
  let taken = 0;
  function timer(_, ring) {
    taken++;
    memory.set(share, share.bytes + bytes, 1);
    ring();
  }
  const pause = pausesOf({ memory, runtime: { timer } });
  for (let turn = 0; turn < 100; turn++) await pause();
  expect(taken).toBe(expected);
});
