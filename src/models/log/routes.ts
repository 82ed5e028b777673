import * as z from "zod";
import {
  defineRoute,
  jsonResponse,
  LIMITS,
  parseFields,
  type Route,
  showResult,
  wholeNumber,
} from "../../contract/index.ts";
import { entries } from "./entries.ts";
import { encodeRestore } from "./restore.ts";

/** How much larger than its text an array of empty objects is. */
const PARSED_TIMES = 22;

const TRUNCATE_FIELDS = { before: wholeNumber(0).describe("The lowest offset to keep") };

export const routes: Route[] = [
  defineRoute({
    method: "GET",
    path: "/entries",
    scope: "read",
    summary: "Read entries in order from an offset, or wait for the next",
    query: entries.query,
    answer: z.object({
      entries: z.array(z.object({ offset: z.int(), value: z.unknown() })),
      next: z.int(),
      start: z.int(),
      end: z.int(),
      cursor: z.string().optional(),
    }),
    handle: async ({ read, query }) => jsonResponse(showResult(entries, await read("entries", query))),
  }),
  defineRoute({
    method: "POST",
    path: "/restore",
    scope: "write",
    summary: "Append NDJSON records, such as an export's, and drop none as a duplicate",
    body: "application/x-ndjson",
    async handle({ bytes, memory, writeEncoded, respond }) {
      const body = await bytes();
      // The pieces of the write and the whole, and the parsed form of one record.
      const workBytes = 2 * body.length + PARSED_TIMES * Math.min(body.length, LIMITS.recordBytes);
      await memory.reserve(workBytes);
      const write = encodeRestore(body);
      memory.hold(write.payload.length - workBytes);
      return respond(await writeEncoded(write));
    },
  }),
  defineRoute({
    method: "POST",
    path: "/truncate",
    // A producer's token can then add to the history and never erase it.
    scope: "admin",
    summary: "Drop the entries below an offset, in order with the writes",
    body: TRUNCATE_FIELDS,
    async handle({ json, command, respond }) {
      const { before } = parseFields(TRUNCATE_FIELDS, await json(), "field");
      return respond(await command({ truncate: before }));
    },
  }),
];
