// Checkpoints, compaction and collection, and the hand-over of a store.

import { utf8 } from "../base/bytes.ts";
import { parseFields } from "../base/fields.ts";
import { oneLine } from "../base/json-text.ts";
import { boolean, oneOf, wholeNumber } from "../base/schema.ts";
import type { UnflushedWrite } from "../coordinator/lifecycle/unflushed.ts";
import * as answers from "./answers.ts";
import type { Body } from "./body.ts";
import { type Endpoint, endpoint } from "./endpoint.ts";

const CENTURY_SECONDS = 100 * 365 * 86_400;
const TTL_FIELDS = { ttlSeconds: wholeNumber(1, CENTURY_SECONDS).nullable().optional() };
const TAKEOVER_FIELDS = { discardUnflushed: boolean.optional() };
const NDJSON = "application/x-ndjson";

async function ttlOf(body: Body): Promise<number | undefined> {
  return parseFields(TTL_FIELDS, await body.json(), "field").ttlSeconds ?? undefined;
}

function linesOf({ epoch, records = [], command }: UnflushedWrite, format: "records" | "writes"): string[] {
  if (format === "records") return records;
  return [
    command ? `{"epoch":${epoch},"command":${command}}` : `{"epoch":${epoch},"records":[${records.join()}]}`,
  ];
}

export const UPKEEP_ENDPOINTS: Endpoint[] = [
  endpoint({
    method: "POST",
    path: "/checkpoints",
    scope: "admin",
    summary: "Flush, and pin the snapshot",
    body: TTL_FIELDS,
    answer: answers.checkpoint,
    handle: async ({ gateway, body }) =>
      Response.json(await gateway.coordinator.once("createCheckpoint", await ttlOf(body))),
  }),
  endpoint({
    method: "GET",
    path: "/checkpoints",
    scope: "read",
    summary: "The checkpoints that have not expired",
    answer: answers.checkpoints,
    handle: async ({ gateway }) => Response.json({ checkpoints: await gateway.reader.checkpoints() }),
  }),
  endpoint({
    method: "PATCH",
    path: "/checkpoints/:id",
    scope: "admin",
    summary: "Set a checkpoint's lifetime from now; without one it never expires",
    body: TTL_FIELDS,
    answer: answers.checkpoint,
    handle: async ({ gateway, body, params }) =>
      Response.json(
        await gateway.coordinator.call("renewCheckpoint", params.id as string, await ttlOf(body)),
      ),
  }),
  endpoint({
    method: "DELETE",
    path: "/checkpoints/:id",
    scope: "admin",
    summary: "Delete a checkpoint",
    async handle({ gateway, params }) {
      await gateway.coordinator.once("deleteCheckpoint", params.id as string);
      return Response.json({ deleted: true });
    },
  }),
  endpoint({
    method: "POST",
    path: "/compact",
    scope: "admin",
    summary: "Merge the flushed files as far as they will go",
    answer: answers.status,
    handle: async ({ gateway }) => Response.json(await gateway.compact()),
  }),
  endpoint({
    method: "POST",
    path: "/collect",
    scope: "admin",
    summary: "Delete the manifests and files whose grace period has passed",
    answer: answers.collected,
    handle: async ({ gateway }) => Response.json(await gateway.collect()),
  }),
  endpoint({
    method: "POST",
    path: "/drain",
    scope: "admin",
    summary: "Refuse writes, and flush everything",
    answer: answers.status,
    handle: async ({ gateway }) => Response.json(await gateway.coordinator.call("drain")),
  }),
  endpoint({
    method: "POST",
    path: "/resume",
    scope: "admin",
    summary: "Take writes again after a drain",
    answer: answers.status,
    handle: async ({ gateway }) => Response.json(await gateway.coordinator.call("resume")),
  }),
  endpoint({
    method: "POST",
    path: "/takeover",
    scope: "admin",
    summary: "Make this deployment the store's owner, and fence the other",
    body: TAKEOVER_FIELDS,
    answer: answers.status,
    async handle({ gateway, body }) {
      const { discardUnflushed } = parseFields(TAKEOVER_FIELDS, await body.json(), "field");
      return Response.json(await gateway.takeover(discardUnflushed));
    },
  }),
  endpoint({
    method: "GET",
    path: "/unflushed",
    scope: "admin",
    summary: "Export what the WAL holds and R2 does not",
    query: {
      format: oneOf(["records", "writes"])
        .default("records")
        .describe("A line for each record, or for each write and command"),
    },
    answer: NDJSON,
    async handle({ gateway, query }) {
      let page = await gateway.coordinator.call("unflushed");
      const headers = { "content-type": NDJSON, ...(page.isUnchecked && { "millrace-unchecked": "true" }) };
      // An error in a later page breaks the response off, so a part never looks like the whole.
      const stream = new ReadableStream<Uint8Array>({
        async pull(controller) {
          const lines = page.writes.flatMap((write) => linesOf(write, query.format));
          controller.enqueue(utf8(lines.map((line) => `${oneLine(line)}\n`).join("")));
          if (page.next === null) controller.close();
          else page = await gateway.coordinator.call("unflushed", page.next);
        },
      });
      return new Response(stream, { headers });
    },
  }),
];
