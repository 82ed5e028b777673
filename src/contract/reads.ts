// What the Coordinator and the edge share in running a model's reads.

import { hasCode, type MillraceError, notFound, unavailable } from "../base/errors.ts";
import { Lease } from "../base/lease.ts";
import type { Allowance } from "../base/memory.ts";
import { MissingFile } from "../manifest/snapshot.ts";
import { Caller } from "../storage/connections.ts";
import type { Model, Read, View } from "./model.ts";
import type { StoreContext } from "./store-context.ts";

export type Query = Record<string, unknown>;

export function readNamed({ name: model, reads }: Model, name: string): Read {
  if (Object.hasOwn(reads, name)) return reads[name] as Read;
  throw notFound(`the ${model} model has no read "${name}"; it has: ${Object.keys(reads).join(", ")}`);
}

export function behindMinEpoch(level: string, epoch: number, minEpoch: number): MillraceError {
  const detail = `the store is ${level} through epoch ${epoch}, and did not reach minEpoch ${minEpoch} in time`;
  return unavailable(detail, { retryAfterMs: 1000 });
}

const MAX_CACHE_MISSES = 250;
/** Small requests never cease, so a read that waited for all of the memory would wait in vain. */
const ADVANCE_SHARE = 0.9;

/**
 * Runs a read with memory and a turn at R2 of its own, and counts what it cost. No `await` lies between
 * `viewOf` and the start of the read.
 *
 * Reads that grow together could all be refused memory, at every retry. So the one that was furthest on
 * starts again with twice as much in advance, and new work waits behind it.
 */
export async function runRead(
  context: StoreContext,
  name: string,
  query: Query,
  viewOf: (caller: Caller, memory: Allowance) => View,
  { refreshes = false, paidBytes = 0 } = {},
): Promise<unknown> {
  const { model, runtime } = context;
  const caller = new Caller("foreground");
  caller.maxCacheMisses = MAX_CACHE_MISSES;
  caller.refreshes = refreshes;
  const lease = new Lease(context);
  let view: View | undefined;
  try {
    view = viewOf(caller, paidBytes > 0 ? await lease.inAdvance(paidBytes) : lease);
    return await readNamed(model, name).run(view, query);
  } catch (error) {
    const { overtakenAtBytes: wanted } = lease;
    if (hasCode(error, "backpressure") && wanted > 0)
      paidBytes = Math.max(wanted, Math.min(ADVANCE_SHARE * context.memory.reachableBytes, 2 * wanted));
    // The cache may have copied a damaged file that has been repaired since.
    else if (hasCode(error, "corrupt") && !(error instanceof MissingFile) && caller.cacheHits > 0)
      refreshes = true;
    else throw error;
  } finally {
    lease.release();
    const { hits = 0, misses = 0 } = view?.snapshot.cache ?? {};
    runtime.count(`reads_total ${name}`);
    if (hits > 0) runtime.count(`read_memory_hits_total ${name}`, hits);
    if (misses > 0) runtime.count(`read_memory_misses_total ${name}`, misses);
    if (caller.cacheHits > 0) runtime.count(`read_cache_hits_total ${name}`, caller.cacheHits);
    if (caller.r2Gets > 0) runtime.count(`read_r2_gets_total ${name}`, caller.r2Gets);
  }
  return runRead(context, name, query, viewOf, { refreshes, paidBytes });
}
