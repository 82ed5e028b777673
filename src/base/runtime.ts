import type { Json } from "./api.ts";
import { messageOf, unavailable } from "./errors.ts";

const TELL_MS = 5000;

/** All that the engine takes from its surroundings besides storage, so that a simulation can stand in. */
export interface Runtime {
  now(): number;
  /** Returns a function that cancels the timer. */
  timer(delayMs: number, callback: () => void): () => void;
  /** Uniform in [0, 1). */
  random(): number;
  count(metric: string, amount?: number): void;
  log(level: "info" | "warn" | "error", event: string, fields: Record<string, Json>): void;
}

export function sleep(runtime: Runtime, delayMs: number): Promise<void> {
  return new Promise((resolve) => runtime.timer(delayMs, resolve));
}

/** Calls `callback` again and again, until the function that it returns is called. */
export function every(runtime: Runtime, intervalMs: number, callback: () => void): () => void {
  const again = (): void => {
    cancel = runtime.timer(intervalMs, again);
    callback();
  };
  let cancel = runtime.timer(intervalMs, again);
  return () => cancel();
}

/** Stops waiting for `call`, which may still take effect. */
export function withTimeout<T>(
  runtime: Runtime,
  timeoutMs: number,
  what: string,
  call: Promise<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = runtime.timer(timeoutMs, () =>
      reject(unavailable(`${what}: no answer in ${timeoutMs} ms`)),
    );
    call.finally(cancel).then(resolve, reject);
  });
}

/** For a call to the store's other object that nothing depends on. False, and logged, if it fails or hangs. */
export async function tell(
  runtime: Runtime,
  whom: "compactor" | "coordinator",
  call: Promise<void>,
): Promise<boolean> {
  try {
    await withTimeout(runtime, TELL_MS, `the ${whom}`, call);
    return true;
  } catch (error) {
    runtime.log("warn", `${whom}_unreachable`, { error: messageOf(error) });
    return false;
  }
}

/** 64 random bits as hex. */
export function randomId(runtime: Runtime): string {
  const half = (): string =>
    Math.floor(runtime.random() * 2 ** 32)
      .toString(16)
      .padStart(8, "0");
  return half() + half();
}

/** Doubles with each failure up to `maxMs`, then takes off up to half at random. */
export function backoffMs(random: number, failures: number, firstMs: number, maxMs: number): number {
  return Math.ceil(Math.min(maxMs, firstMs * 2 ** (failures - 1)) * (1 - random / 2));
}

/** Records one observation of a Prometheus summary. */
export function observe(runtime: Runtime, metric: string, value: number): void {
  runtime.count(`${metric}_sum`, value);
  runtime.count(`${metric}_count`);
}

/** The earliest of some times, where null is never. */
export function earliest(...times: (number | null | undefined)[]): number | null {
  let first: number | null = null;
  for (const time of times) if (typeof time === "number" && (first === null || time < first)) first = time;
  return first;
}
