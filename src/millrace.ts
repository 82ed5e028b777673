import { type DurableObject, WorkerEntrypoint } from "cloudflare:workers";
import type { Hono } from "hono";
import { BINDING_ORIGIN } from "./base/api.ts";
import { Client } from "./client/client.ts";
import type { MillraceService } from "./client/connection.ts";
import { checkDeclared, type Declared } from "./contract/declared.ts";
import type { Model } from "./contract/model.ts";
import { encodeWithin, encodeWrite } from "./edge/encode.ts";
import { Gateway } from "./edge/gateway.ts";
import { type AppOptions, createApp } from "./http/app.ts";
import { CompactorObject } from "./objects/compactor.ts";
import { CoordinatorObject } from "./objects/coordinator.ts";
import { type MillraceEnv, modelNamed, newLease } from "./objects/isolate.ts";
import { outcomeOf } from "./objects/rpc.ts";

/** A write this small is not worth counting in the memory budget. */
const SMALL_RECORDS = 4;
const SMALL_CHARACTERS = 1000;

/** As much of an `ExecutionContext` as frameworks such as Hono declare. */
type RequestContext = Pick<ExecutionContext, "waitUntil" | "passThroughOnException">;

type ObjectClass = new (ctx: DurableObjectState, env: MillraceEnv) => DurableObject<MillraceEnv>;

interface MillraceOptions<M extends Model> {
  models: readonly M[];
  /**
   * The settings with which stores are made. A store that exists keeps its own, and its status names those that differ.
   *
   * @example
   * stores: { "vector/docs": { metric: "euclidean" }, "table/events.*": { timeColumn: "at" } }
   */
  stores?: NoInfer<Declared<M>>;
}

export interface Millrace<M extends Model = Model> {
  /** Export it, and bind it as `MILLRACE_COORDINATOR`. */
  Coordinator: ObjectClass;
  /** Export it, and bind it as `MILLRACE_COMPACTOR`. */
  Compactor: ObjectClass;
  /** Export it for other Workers to bind as a service. Whoever holds the binding may do anything. */
  Service: new (
    ctx: ExecutionContext,
    env: MillraceEnv,
  ) => WorkerEntrypoint<MillraceEnv> & MillraceService;
  /** The HTTP API, to serve as it is or to mount under any path. */
  app<Env extends MillraceEnv = MillraceEnv>(options?: AppOptions<Env>): Hono<{ Bindings: Env }>;
  /**
   * A client on this Worker's own bindings, with no network and no token. Given the `ctx` of a request to a
   * Worker, its small writes share calls with those of other requests.
   */
  connect(env: MillraceEnv, context?: RequestContext): Client<M>;
}

/**
 * Makes the Durable Object classes, the HTTP API and the binding client for a set of models.
 *
 * @example
 * const millrace = createMillrace({ models: [kv, log] });
 * export const { Coordinator, Compactor } = millrace;
 * export default millrace.app();
 */
export function createMillrace<M extends Model>({ models, stores = {} }: MillraceOptions<M>): Millrace<M> {
  const twice = models.find(({ name }, at) => models.findIndex((other) => other.name === name) !== at);
  if (twice) throw new TypeError(`two models are named "${twice.name}"`);
  checkDeclared(models, stores);
  let trusted: Hono<{ Bindings: MillraceEnv }> | undefined;

  const serviceOn = (env: MillraceEnv, context?: RequestContext): MillraceService => ({
    write: (address, texts, options) =>
      outcomeOf(address, () => {
        const model = modelNamed(models, address.model);
        const gateway = new Gateway(env, model, address.store, context);
        if (texts.length <= SMALL_RECORDS && texts.every(({ length }) => length <= SMALL_CHARACTERS))
          return gateway.write("records", encodeWrite(model, texts), options);
        return newLease().during(async (lease) =>
          gateway.write("records", await encodeWithin(model, texts, lease), options, lease.bytes),
        );
      }),
    async fetch(request) {
      // The origin keeps this shut if `Service` is ever made a Worker's default export.
      trusted ??= createApp(models, {
        authorize: ({ url }) => (url.startsWith(`${BINDING_ORIGIN}/`) ? { scope: "admin" } : null),
      });
      return trusted.fetch(request, env, context as ExecutionContext | undefined);
    },
  });

  return {
    Coordinator: class Coordinator extends CoordinatorObject {
      constructor(ctx: DurableObjectState, env: MillraceEnv) {
        super(ctx, env, models, stores);
      }
    },
    Compactor: class Compactor extends CompactorObject {
      constructor(ctx: DurableObjectState, env: MillraceEnv) {
        super(ctx, env, models);
      }
    },
    Service: class Service extends WorkerEntrypoint<MillraceEnv> {
      override fetch(request: Request): Promise<Response> {
        return serviceOn(this.env, this.ctx).fetch(request);
      }
      write(...args: Parameters<MillraceService["write"]>): ReturnType<MillraceService["write"]> {
        return serviceOn(this.env, this.ctx).write(...args);
      }
    },
    app: (options) => createApp(models, options),
    connect: (env, context) => new Client({ service: serviceOn(env, context) }),
  };
}
