// What the Workers runtime gives the engine, and what all the stores in an isolate share.

import type { Address } from "../base/api.ts";
import { notFound } from "../base/errors.ts";
import { Lease } from "../base/lease.ts";
import { KiB, MiB } from "../base/limits.ts";
import { MEMORY_BYTES, Memory, type Use } from "../base/memory.ts";
import type { Runtime } from "../base/runtime.ts";
import type { Model } from "../contract/model.ts";
import type { StoreContext } from "../contract/store-context.ts";
import { storeContextOf } from "../contract/store-context.ts";
import { Cache } from "../storage/cache.ts";
import { CACHE_API } from "../storage/cache-api.ts";
import { r2Store } from "../storage/r2.ts";
import { chosen } from "./placement.ts";

/** The bindings that wrangler.toml declares, and the secrets and variables that go with them. */
export interface MillraceEnv {
  MILLRACE_BUCKET: R2Bucket;
  MILLRACE_COORDINATOR: DurableObjectNamespace;
  MILLRACE_COMPACTOR: DurableObjectNamespace;
  /** The root token. */
  MILLRACE_TOKEN?: string;
  /** A second root token, accepted while the first is being rotated. */
  MILLRACE_TOKEN_PREVIOUS?: string;
  /** The ids of signed tokens that are withdrawn, separated by commas. `millrace revoke` prints one. */
  MILLRACE_REVOKED_TOKENS?: string;
  /** Origins that may call from a browser, separated by commas, or `*`. */
  MILLRACE_CORS_ORIGINS?: string;
  /** The region in which new Durable Objects are made, such as `weur`. Choose the bucket's. */
  MILLRACE_LOCATION_HINT?: string;
  /** Keeps the Durable Objects in a jurisdiction, such as `eu`. Stores that exist must then be taken over. */
  MILLRACE_JURISDICTION?: string;
  /** `off` keeps stored bytes out of the Cache API. Default: `on`, or `off` with a jurisdiction. */
  MILLRACE_CACHE?: string;
}

export const cache = new Cache(56 * MiB);
export const memory = new Memory(MEMORY_BYTES, cache);

export type Counters = Record<string, number>;

const counted = new Cache(MiB);

/** An object's counters stay with the isolate, so that they outlive its hibernation. */
export function countersOf(id: DurableObjectId): Counters {
  return counted.memo(id.toString(), KiB, () => ({ counting_since_seconds: Date.now() / 1000 }));
}

export function modelNamed(models: readonly Model[], name: string): Model {
  const model = models.find((one) => one.name === name);
  if (model) return model;
  const valid = models.map((one) => one.name).join(", ");
  throw notFound(`there is no model "${name}"; the valid ones are: ${valid}`);
}

export function runtimeOf(address: Partial<Address>, counters: Counters): Runtime {
  return {
    now: () => Date.now(),
    random: () => (crypto.getRandomValues(new Uint32Array(1))[0] as number) / 2 ** 32,
    timer(delayMs, callback) {
      const timer = setTimeout(callback, delayMs);
      return () => clearTimeout(timer);
    },
    count(metric, amount = 1) {
      counters[metric] = (counters[metric] ?? 0) + amount;
    },
    log: (level, event, fields) => log(level, event, { ...address, ...fields }),
  };
}

/** A share of the budget for the request that is running. */
export function newLease(use?: Use): Lease {
  return new Lease({ memory, runtime: runtimeOf({}, {}) }, use);
}

export function storeContext(
  env: MillraceEnv,
  model: Model,
  address: Address,
  runtime: Runtime,
): StoreContext {
  const caching = chosen(env, "MILLRACE_CACHE") ?? (chosen(env, "MILLRACE_JURISDICTION") ? "off" : "on");
  const blobs = caching === "on" ? CACHE_API : undefined;
  return storeContextOf(model, address, {
    runtime,
    cache,
    memory,
    blobs,
    r2: r2Store(env.MILLRACE_BUCKET, runtime),
  });
}

export const log: Runtime["log"] = (level, event, fields) => {
  console[level](JSON.stringify({ level, event, ...fields }));
};
