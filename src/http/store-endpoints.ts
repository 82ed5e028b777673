// The routes that every store has, whatever its model.

import { SUBPROTOCOL } from "../base/api.ts";
import { invalidRequest } from "../base/errors.ts";
import { parseFields } from "../base/fields.ts";
import { flag, oneOf, wholeNumber } from "../base/schema.ts";
import type { Model } from "../contract/model.ts";
import { jsonResponse } from "../contract/route.ts";
import { settingsFields } from "../contract/settings.ts";
import * as answers from "./answers.ts";
import { subprotocols } from "./auth.ts";
import { download } from "./download.ts";
import { type Endpoint, endpoint, progressResponse } from "./endpoint.ts";
import { METRICS_TYPE, storeMetrics } from "./metrics.ts";
import { WAIT_FIELDS } from "./query.ts";
import { ReadAnswer } from "./read-answer.ts";

const FLUSH_FIELDS = { epoch: wholeNumber(0).optional() };
const NUMBER = { n: wholeNumber(1) };

const numberIn = ({ n }: Record<string, string>): number => parseFields(NUMBER, { n }, "path part").n;

export function storeEndpoints(model: Model): Endpoint[] {
  return [
    endpoint({
      method: "GET",
      path: "",
      scope: "read",
      summary: "The store's state, watermarks and settings",
      answer: answers.status,
      handle: async ({ gateway }) => Response.json(await gateway.coordinator.call("status")),
    }),
    endpoint({
      method: "PUT",
      path: "",
      scope: "admin",
      summary: "Create the store, or change the settings that are given",
      body: settingsFields(model),
      answer: answers.status,
      handle: async ({ gateway, body }) =>
        Response.json(await gateway.coordinator.call("configure", await body.json())),
    }),
    endpoint({
      method: "DELETE",
      path: "",
      scope: "admin",
      summary: "Delete the store and its files",
      async handle({ gateway }) {
        await gateway.delete();
        return Response.json({ deleted: true });
      },
    }),
    endpoint({
      method: "GET",
      path: "/epochs/:n",
      scope: "read",
      summary: "Wait for a write to reach a level, without forcing a flush",
      query: WAIT_FIELDS,
      answer: answers.progress,
      handle: async ({ gateway, params, query: { wait = "durable", timeoutMs } }) =>
        progressResponse(await gateway.coordinator.call("waitFor", numberIn(params), wait, timeoutMs), wait),
    }),
    endpoint({
      method: "POST",
      path: "/flush",
      scope: "write",
      summary: "Flush through an epoch, or everything",
      body: FLUSH_FIELDS,
      answer: answers.flushed,
      async handle({ gateway, body }) {
        const { epoch } = parseFields(FLUSH_FIELDS, await body.json(), "field");
        return Response.json(await gateway.coordinator.call("flush", epoch));
      },
    }),
    endpoint({
      method: "GET",
      path: "/subscribe",
      scope: "read",
      summary: "A WebSocket of the writes as they become durable, or of the flushes",
      query: {
        level: oneOf(["durable", "flushed"]).optional(),
        from: wholeNumber(0).optional(),
        manifestId: wholeNumber(0).optional(),
        deltas: flag.optional(),
      },
      async handle({ request, gateway, query, grant }) {
        if (request.headers.get("upgrade")?.toLowerCase() !== "websocket") {
          throw invalidRequest("this route takes only a WebSocket upgrade");
        }
        const webSocket = await gateway.subscribe(query, grant.expiresAt ?? null);
        const headers = subprotocols(request).includes(SUBPROTOCOL)
          ? [["sec-websocket-protocol", SUBPROTOCOL]]
          : [];
        return new Response(null, { status: 101, webSocket, headers });
      },
    }),
    endpoint({
      method: "GET",
      path: "/deltas/:n",
      scope: "read",
      summary: "What the flush that made manifest n changed",
      handle: async ({ gateway, params }) =>
        download(await gateway.reader.delta(numberIn(params)), "application/json"),
    }),
    endpoint({
      method: "GET",
      path: "/writes/:n",
      scope: "read",
      summary: "The live event of the write with epoch n, while the store keeps it",
      async handle({ gateway, params }) {
        const answer = new ReadAnswer();
        const event = await gateway.coordinator.call("written", numberIn(params));
        return answer.send(jsonResponse(answer.add(event)));
      },
    }),
    endpoint({
      method: "GET",
      path: "/files",
      scope: "read",
      summary: "The data files that the latest manifest names",
      answer: answers.files,
      async handle({ gateway }) {
        const { id, files } = await gateway.reader.current();
        return Response.json({
          manifestId: id,
          files: files.map(({ name, bytes, content }) => ({
            name,
            bytes,
            ...(content !== undefined && { embedded: true }),
          })),
        });
      },
    }),
    endpoint({
      method: "GET",
      path: "/metrics",
      scope: "read",
      summary: "The store's metrics, for Prometheus",
      answer: "text/plain",
      handle: async ({ gateway }) =>
        new Response(await storeMetrics(gateway), { headers: { "content-type": METRICS_TYPE } }),
    }),
  ];
}
