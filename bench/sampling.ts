// Stops the isolate for the harness to read its heap. It runs in the benchmark's Worker.
import { memory } from "../src/objects/isolate.ts";

const SAMPLE_BYTES = 2 ** 21;
let weighed = 0;

/** The harness asks for this at a peak. */
globalThis.budgeted = () =>
  ["work", "arrival", "answer", "buffer", "image", "compaction", "flush"]
    .map((use) => `${use} ${Math.round(memory.usedBy(use) / 1e6)}`)
    .join(", ");

export function sample() {
  // biome-ignore lint/suspicious/noDebugger: the harness collects garbage and reads the heap here
  debugger;
}

/** After each call of the method, with its arguments and result still alive. */
function watch(owner, name, bytesOf) {
  const real = owner[name];
  owner[name] = function (...args) {
    const result = real.apply(this, args);
    weighed += bytesOf(args[0], result);
    if (weighed < SAMPLE_BYTES) return result;
    weighed = 0;
    sample();
    return result;
  };
}

/** From now on there is a sample inside tasks too, for each 2 MiB that is parsed, encoded, decoded or budgeted. */
export function sampleInsideTasks() {
  watch(JSON, "parse", (text) => text.length);
  watch(JSON, "stringify", (_, text) => text?.length ?? 0);
  watch(TextEncoder.prototype, "encode", (_, bytes) => bytes.length);
  watch(TextDecoder.prototype, "decode", (_, text) => text.length);
  const held = new WeakMap();
  watch(memory, "set", (share) => {
    const before = held.get(share) ?? 0;
    held.set(share, share.bytes);
    return Math.abs(share.bytes - before);
  });
}
