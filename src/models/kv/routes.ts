import { isUtf8 } from "node:buffer";
import {
  bufferOf,
  defineRoute,
  fromUtf8,
  invalidRecord,
  jsonResponse,
  LIMITS,
  MillraceError,
  messageOf,
  parsingBytes,
  type Route,
  type RouteContext,
  recordTooLarge,
  schemas,
  wholeNumber,
} from "../../contract/index.ts";
import type { Found } from "./get.ts";
import { DEFAULT_CONTENT_TYPE, EXPIRY_MS, MAX_TTL_SECONDS } from "./record.ts";
import { scan } from "./scan.ts";
import type { Condition } from "./types.ts";
import { VERSION } from "./version.ts";

const KEY_PATH = "/keys/:key+";
const JSON_TYPE = /^application\/json\s*(;\s*charset="?utf-?8"?)?$/i;
// A proxy may weaken the ETag of an answer that it compresses. The version in it is as good.
const ETAG = /^(?:W\/)?("?)([\d-]+)\1$/;

/** An ETag holds a version. A bare number was never one, so it is an epoch. */
function tagOf(text: string): Pick<Condition, "ifEpoch" | "ifVersion"> | undefined {
  const [, quote, tag = ""] = ETAG.exec(text.trim()) ?? [];
  if (!VERSION.test(tag)) return undefined;
  return quote || tag.includes("-") ? { ifVersion: tag } : { ifEpoch: Number(tag) };
}

function lists(header: string, { epoch, version }: Found): boolean {
  const tags = header.split(",").map(tagOf);
  return header === "*" || tags.some((tag) => tag && (tag.ifVersion === version || tag.ifEpoch === epoch));
}

function conditionOf({ headers }: Request): Condition {
  const match = headers.get("if-match");
  const noneMatch = headers.get("if-none-match");
  if (noneMatch !== null) {
    if (noneMatch === "*" && match === null) return { ifEpoch: 0 };
    throw new MillraceError(
      "invalid_request",
      "on a write, If-None-Match must be *, and come without If-Match",
    );
  }
  if (match === null) return {};
  if (match === "*") return { ifExists: true };
  const tag = tagOf(match);
  if (tag) return tag;
  throw new MillraceError("invalid_request", 'If-Match must be * or one ETag of this store, such as "7"');
}

/** The members of a record that hold a request's body. */
function contentOf(body: Uint8Array, contentType: string): string {
  const isJson = JSON_TYPE.test(contentType);
  const most = isJson ? LIMITS.recordBytes : (LIMITS.recordBytes / 4) * 3;
  if (body.length > most) throw isJson ? recordTooLarge(0) : tooManyBytes(most);
  if (!isJson)
    return `"bytes":"${bufferOf(body).toString("base64")}","contentType":${JSON.stringify(contentType)}`;
  if (!isUtf8(body)) throw invalidRecord(0, "value", "is sent as JSON, and is not UTF-8");
  const text = fromUtf8(body).replace(/^\uFEFF/, "");
  try {
    // Alone, so that it cannot bring members of its own into the record.
    JSON.parse(text);
  } catch (error) {
    throw invalidRecord(0, "value", `is sent as JSON, and is not: ${messageOf(error)}`);
  }
  return `"value":${text}`;
}

function tooManyBytes(most: number): MillraceError {
  return new MillraceError(
    "too_large",
    `a raw value must fit a record as base64, so it has under ${most} bytes`,
  );
}

async function readKey({ read, params, request: { headers } }: RouteContext): Promise<Response> {
  const found = await read<Found | null>("get", { key: params.key, versions: true });
  if (found === null) throw new MillraceError("not_found", `there is no key ${JSON.stringify(params.key)}`);
  const { version, body, contentType = "application/json" } = found;
  if (!lists(headers.get("if-match") ?? "*", found))
    throw new MillraceError(
      "condition_failed",
      `the key has the ETag "${version}", which If-Match does not list`,
    );
  const common = {
    etag: `"${version}"`,
    "cache-control": "private, no-cache",
    // Whoever can write chooses the content and its type. A page among them gets no origin and runs no script.
    "content-security-policy": "sandbox; default-src 'none'",
  };
  if (lists(headers.get("if-none-match") ?? "", found))
    return new Response(null, { status: 304, headers: common });
  return new Response(body as Uint8Array<ArrayBuffer>, {
    headers: { ...common, "content-type": contentType },
  });
}

export const routes: Route[] = [
  defineRoute({
    method: "GET",
    path: "/keys",
    scope: "read",
    summary: "A page of entries, in order of key",
    query: scan.query,
    handle: async ({ read, query }) => jsonResponse(await read("scan", query)),
  }),
  defineRoute({
    method: "DELETE",
    path: "/keys",
    scope: "write",
    summary: "Delete the keys with a prefix, or from start up to and without end",
    query: {
      prefix: schemas.string.optional(),
      start: schemas.string.optional(),
      end: schemas.string.optional(),
    },
    async handle({ request, query, write, respond }) {
      if (Object.keys(conditionOf(request)).length > 0)
        throw new MillraceError("invalid_request", "a range delete takes no condition");
      return respond(await write([JSON.stringify({ deleteRange: query })]));
    },
  }),
  defineRoute({
    method: "GET",
    path: KEY_PATH,
    scope: "read",
    summary: "A key's value, with its content type, and its version as the ETag",
    answer: "*/*",
    handle: readKey,
  }),
  defineRoute({
    method: "PUT",
    path: KEY_PATH,
    scope: "write",
    summary:
      "Store the body: as a JSON value if it is application/json, else as bytes. Takes If-Match and If-None-Match: *",
    query: {
      ttlSeconds: wholeNumber(1, MAX_TTL_SECONDS).optional(),
      expiresAt: wholeNumber(...EXPIRY_MS)
        .optional()
        .describe("Unix milliseconds"),
    },
    body: "*/*",
    async handle({ request, params, query, bytes, memory, write, respond }) {
      const head = JSON.stringify({ key: params.key, ...query, ...conditionOf(request) });
      const body = await bytes();
      // Its text stays until the write ends, and its parsed form only while it is checked.
      const length = Math.min(body.length, LIMITS.recordBytes);
      await memory.reserve(2 * length + parsingBytes(length));
      const content = contentOf(body, request.headers.get("content-type") || DEFAULT_CONTENT_TYPE);
      memory.hold(-parsingBytes(length));
      const receipt = await write([`${head.slice(0, -1)},${content}}`]);
      const response = respond(receipt);
      response.headers.set("etag", `"${receipt.version ?? receipt.epoch}"`);
      return response;
    },
  }),
  defineRoute({
    method: "DELETE",
    path: KEY_PATH,
    scope: "write",
    summary: "Delete a key. Takes If-Match",
    handle: async ({ request, params, write, respond }) =>
      respond(await write([JSON.stringify({ key: params.key, delete: true, ...conditionOf(request) })])),
  }),
];
