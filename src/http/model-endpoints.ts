import type { ReadOptions, WriteOptions } from "../base/api.ts";
import { utf8 } from "../base/bytes.ts";
import { assert } from "../base/errors.ts";
import type { Model, Read } from "../contract/model.ts";
import { jsonResponse, type Route, type RouteContext, showResult } from "../contract/route.ts";
import { encodeWithin } from "../edge/encode.ts";
import type { Gateway } from "../edge/gateway.ts";
import { checkAllowed } from "./auth.ts";
import { type Call, type Endpoint, endpoint, progressResponse, writeOptions } from "./endpoint.ts";
import { READ_FIELDS, WAIT_FIELDS } from "./query.ts";
import { ReadAnswer } from "./read-answer.ts";

function readOptions({ read, minEpoch, checkpoint, timeoutMs }: ReadOptions): ReadOptions {
  return { read, minEpoch, checkpoint, timeoutMs };
}

function readEndpoint(name: string, read: Read): Endpoint {
  return endpoint({
    method: "POST",
    path: `/reads/${name}`,
    scope: "read",
    summary: `Run the read "${name}", with its parameters as a JSON object`,
    query: READ_FIELDS,
    body: read.query,
    async handle({ gateway, body, query }) {
      const answer = new ReadAnswer();
      const result = await gateway.read(name, await body.json(read.verbatim), readOptions(query));
      return answer.send(jsonResponse(showResult(read, answer.add(result))));
    },
  });
}

async function serve(route: Route, call: Call<ReadOptions & WriteOptions>): Promise<Response> {
  const { request, params, query, body, gateway, grant } = call;
  const answer = new ReadAnswer();
  let mayWrite = route.scope !== "read";
  const write: Gateway["write"] = (type, encoded, options) => {
    assert(mayWrite, "a route with the scope read does not write");
    return gateway.write(type, encoded, options, body.memory.bytes);
  };
  const context: RouteContext<Record<string, unknown>> = {
    request,
    params,
    memory: body.memory,
    query: Object.fromEntries(Object.entries(query).filter(([name]) => name in (route.query ?? {}))),
    bytes: (kept) => body.bytes(kept),
    json: (verbatim) => body.json(verbatim),
    read: <Result>(name: string, given: unknown) =>
      gateway.read(name, given, readOptions(query)).then(answer.add) as Promise<Result>,
    write: async (texts) =>
      write("records", await encodeWithin(gateway.model, texts, body.memory), writeOptions(call)),
    writeEncoded: async (encoded, idempotencyKey) =>
      write("records", encoded, { ...writeOptions(call), ...(idempotencyKey && { idempotencyKey }) }),
    command: async (command) =>
      write("command", { payload: utf8(JSON.stringify(command)), count: 0 }, writeOptions(call)),
    allow(scope) {
      checkAllowed(grant, scope);
      mayWrite ||= scope !== "read";
    },
    createWith: (settings) => gateway.createWith(settings),
    count: (counter, amount) => gateway.count(counter, amount),
    respond: (receipt) => progressResponse(receipt, query.wait),
  };
  const response = await route.handle(context);
  body.release();
  return answer.send(response, mayWrite);
}

/** The routes that a model brings, and one for each of its reads. */
export function modelEndpoints({ reads, routes = [] }: Model): Endpoint[] {
  const own = routes.map(
    (route): Endpoint => ({
      ...route,
      query: { ...(route.scope === "read" ? READ_FIELDS : WAIT_FIELDS), ...route.query },
      handle: (call) => serve(route, call),
    }),
  );
  return [...Object.entries(reads).map(([name, read]) => readEndpoint(name, read)), ...own];
}
