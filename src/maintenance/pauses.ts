import { KiB } from "../base/limits.ts";
import type { Memory } from "../base/memory.ts";
import { type Runtime, sleep } from "../base/runtime.ts";

const BYTES_FOR_A_TURN = 32 * KiB;
const MOST_TURNS = 49;

/**
 * The `pause` of one compaction step. If it always gave way, a bulk load would leave the step a twentieth of their
 * thread, and then wait for it. So what is written during a pause earns the step turns without one.
 */
export function pausesOf({ memory, runtime }: { memory: Memory; runtime: Runtime }): () => Promise<void> {
  let turns = 0;
  return async () => {
    if (--turns >= 0) return;
    const before = memory.usedBy("buffer");
    await sleep(runtime, 0);
    turns = Math.min(MOST_TURNS, (memory.usedBy("buffer") - before) / BYTES_FOR_A_TURN);
  };
}
