import type { Context, Hono } from "hono";
import { HonoBase } from "hono/hono-base";
import { TrieRouter } from "hono/router/trie-router";
import { checkBindings } from "../base/bindings.ts";
import { MillraceError, notFound } from "../base/errors.ts";
import { matching, wholeNumber } from "../base/schema.ts";
import type { Grant } from "../base/token.ts";
import type { Model } from "../contract/model.ts";
import { Gateway } from "../edge/gateway.ts";
import { listStores } from "../edge/list-stores.ts";
import { type MillraceEnv, modelNamed } from "../objects/isolate.ts";
import { logIfUnexpected } from "../objects/rpc.ts";
import * as answers from "./answers.ts";
import { type Authorize, checkAllowed, checkLive, tokenAuth } from "./auth.ts";
import { Body } from "./body.ts";
import { COPY_ENDPOINTS } from "./copy-endpoints.ts";
import type { Endpoint } from "./endpoint.ts";
import { modelEndpoints } from "./model-endpoints.ts";
import { type Described, openApiDocument } from "./openapi.ts";
import { decodeComponent, parseQuery } from "./query.ts";
import { preflightResponse, problemResponse, withCommonHeaders } from "./responses.ts";
import { storeEndpoints } from "./store-endpoints.ts";
import { UPKEEP_ENDPOINTS } from "./upkeep-endpoints.ts";
import { discardBody } from "./upload.ts";
import { writeEndpoint } from "./write-endpoint.ts";

export interface AppOptions<Env = MillraceEnv> {
  /** Default: `tokenAuth`. */
  authorize?: Authorize<Env>;
}

const LIST_STORES = {
  method: "GET",
  path: "/v1/stores",
  scope: "read",
  summary: "The stores that the token reaches",
  query: {
    prefix: matching(/^[\w.-]{0,128}$/, "must be the start of a store name").default(""),
    limit: wholeNumber(1, 1000).default(100),
    cursor: matching(/^[\w-]+\/[\w.-]{1,128}$/, "is not one that this route gave out").optional(),
  },
  answer: answers.stores,
} satisfies Described;

const TOKEN = {
  method: "GET",
  path: "/v1/token",
  scope: "read",
  summary: "What the request's token may do",
  answer: answers.token,
} satisfies Described;

function endpointsOf(model: Model): (Endpoint & { model: Model })[] {
  return [
    writeEndpoint(model),
    ...storeEndpoints(model),
    ...UPKEEP_ENDPOINTS,
    ...modelEndpoints(model),
    // Last, since a model that was written before them may have routes of these names.
    ...COPY_ENDPOINTS,
  ].map((one) => ({
    ...one,
    model,
    path: `/v1/${model.name}/:store${one.path}`,
  }));
}

function executionOf(context: Context): unknown {
  try {
    return context.executionCtx;
  } catch {
    // Hono throws if it was given none.
    return undefined;
  }
}

export function createApp<Env extends MillraceEnv>(
  models: readonly Model[],
  options: AppOptions<Env> = {},
): Hono<{ Bindings: Env }> {
  type RequestContext = Context<{ Bindings: Env }>;
  const { authorize = tokenAuth } = options;
  // Hono's default brings two more routers into the bundle.
  const app: Hono<{ Bindings: Env }> = new HonoBase({ router: new TrieRouter() });
  const endpoints = models.flatMap(endpointsOf);
  const described = [LIST_STORES, TOKEN, ...endpoints];

  /** Every `/v1` answer comes through here, so none is given without a grant. */
  function guarded(
    handle: (context: RequestContext, grant: Grant) => Promise<Response>,
    refuse?: Endpoint["refuse"],
  ) {
    return async (context: RequestContext): Promise<Response> => {
      const { env, req } = context;
      let response: Response;
      try {
        if (req.method === "OPTIONS") response = preflightResponse(req.raw, env.MILLRACE_CORS_ORIGINS);
        else {
          const grant = await authorize(req.raw, env);
          checkLive(grant);
          response = await handle(context, grant);
        }
      } catch (error) {
        logIfUnexpected(error, { method: req.method });
        response = problemResponse(error, refuse && ((problem) => refuse(problem, req.raw)));
        await discardBody(req.raw);
      }
      return withCommonHeaders(response, req.raw, env.MILLRACE_CORS_ORIGINS);
    };
  }

  app.get("/health", () => Response.json({ ok: true }));
  app.get("/openapi.json", ({ req }) =>
    Response.json(openApiDocument(described, models, new URL(".", req.url).href.slice(0, -1))),
  );
  app.get(
    TOKEN.path,
    guarded(async (_, { scope, prefix = "", expiresAt = null }) =>
      Response.json({ scope, prefix, expiresAt }),
    ),
  );
  app.get(
    LIST_STORES.path,
    guarded(async ({ env, req }, grant) => {
      checkAllowed(grant, LIST_STORES.scope);
      const query = parseQuery(LIST_STORES.query, req.url);
      const prefix = grant.prefix?.startsWith(query.prefix) ? grant.prefix : query.prefix;
      checkAllowed(grant, LIST_STORES.scope, prefix);
      checkBindings(env);
      return Response.json(
        await listStores(
          env.MILLRACE_BUCKET,
          models.map(({ name }) => name),
          { ...query, prefix },
        ),
      );
    }),
  );

  for (const endpoint of endpoints) {
    const handler = guarded(async (context, grant) => {
      const { env, req } = context;
      // The router passes over a % that it cannot decode, which would make two spellings of one key.
      if (req.url.includes("%")) decodeComponent(req.url);
      const { store = "", ...params } = req.param();
      checkAllowed(grant, endpoint.scope, store);
      const gateway = new Gateway(env, endpoint.model, store, executionOf(context));
      const query = parseQuery(endpoint.query ?? {}, req.url, endpoint.lenient);
      const body = new Body(req.raw);
      try {
        return await endpoint.handle({ request: req.raw, grant, gateway, params, query, body });
      } finally {
        body.release();
      }
    }, endpoint.refuse);
    app.on(endpoint.method, endpoint.path.replace(/\+$/, "{[\\s\\S]+}"), handler);
  }

  app.all(
    "/v1/*",
    guarded(async ({ req }) => unmatched(req.method, req.path.slice(req.path.indexOf("/v1")))),
  );

  function unmatched(method: string, path: string): Response {
    const pattern = (route: string): RegExp =>
      new RegExp(`^${route.replace(/:\w+(\+?)/g, (_, rest) => (rest ? "[^]+" : "[^/]+"))}$`);
    const allowed = described
      .filter((one) => pattern(one.path).test(path))
      .map((one) => one.method)
      .join(", ");
    if (allowed === "") {
      modelNamed(models, path.split("/")[2] ?? "");
      throw notFound(`there is no route ${method} ${path}; /openapi.json lists them`);
    }
    const response = problemResponse(new MillraceError("method_not_allowed", `this route takes ${allowed}`));
    response.headers.set("allow", allowed);
    return response;
  }

  return app;
}
