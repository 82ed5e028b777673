import type { DurableObject } from "cloudflare:workers";
import type { Hono } from "hono";
import type { Model } from "./coordinator/model.ts";
import { type AppOptions, createApp } from "./http/app.ts";
import { CompactorObject } from "./objects/compactor.ts";
import { CoordinatorObject } from "./objects/coordinator.ts";
import type { MillraceEnv } from "./objects/isolate.ts";

type ObjectClass = new (ctx: DurableObjectState, env: MillraceEnv) => DurableObject<MillraceEnv>;

export interface Millrace {
  /** Export it, and bind it as `MILLRACE_COORDINATOR`. */
  Coordinator: ObjectClass;
  /** Export it, and bind it as `MILLRACE_COMPACTOR`. */
  Compactor: ObjectClass;
  /** The HTTP API, to serve as it is or to mount under any path. */
  app<Env extends MillraceEnv = MillraceEnv>(options?: AppOptions<Env>): Hono<{ Bindings: Env }>;
}

/**
 * Makes the Durable Object classes and the HTTP API for a set of models.
 *
 * @example
 * const millrace = createMillrace({ models: [kv, log] });
 * export const { Coordinator, Compactor } = millrace;
 * export default millrace.app();
 */
export function createMillrace({ models }: { models: readonly Model[] }): Millrace {
  const twice = models.find(({ name }, at) => models.findIndex((other) => other.name === name) !== at);
  if (twice) throw new TypeError(`two models are named "${twice.name}"`);
  return {
    Coordinator: class Coordinator extends CoordinatorObject {
      constructor(ctx: DurableObjectState, env: MillraceEnv) {
        super(ctx, env, models);
      }
    },
    Compactor: class Compactor extends CompactorObject {
      constructor(ctx: DurableObjectState, env: MillraceEnv) {
        super(ctx, env, models);
      }
    },
    app: (options) => createApp(models, options),
  };
}
