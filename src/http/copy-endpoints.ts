// Clones, and the routes behind `millrace backup` and `millrace restore`.
import { createHash } from "node:crypto";
import { fromUtf8 } from "../base/bytes.ts";
import { invalidRequest, messageOf } from "../base/errors.ts";
import { parseFields, validate } from "../base/fields.ts";
import { MiB } from "../base/limits.ts";
import { anything, array, integer, matching, object, oneOf, string, text } from "../base/schema.ts";
import { COPY_VERSION, type Copy, copyOf, stagedFor } from "../manifest/copy.ts";
import * as answers from "./answers.ts";
import { checkAllowed } from "./auth.ts";
import { download } from "./download.ts";
import { type Call, type Endpoint, endpoint } from "./endpoint.ts";

const BYTES = "application/octet-stream";
const PIECE_BYTES = 2 * MiB;
/** What a byte of JSON can become when it is parsed. */
const PARSED_BYTES = 8;

const checkpoint = text(64);
const CLONE_FIELDS = {
  to: string.describe("The new store's name"),
  checkpoint: checkpoint.nullable().optional().describe("Default: now"),
};
const COPY_FIELDS = {
  version: oneOf([COPY_VERSION], `must be ${COPY_VERSION}, which this release reads`),
  model: string,
  epoch: integer(),
  settings: anything,
  state: anything,
  lost: array(array(integer(), 2)),
  forgottenEpoch: integer(),
  files: array(object({ name: text(900), bytes: integer(), meta: anything, content: string.optional() })),
};

const originOf = ({ request }: Call, what: string): string =>
  createHash("sha256")
    .update(`${request.headers.get("idempotency-key") ?? crypto.randomUUID()} ${what}`)
    .digest("hex")
    .slice(0, 32);

/** It may be larger than other JSON bodies. */
async function copyIn({ body, gateway }: Call): Promise<Copy> {
  const bytes = await body.textBytes();
  await body.memory.reserve(bytes.length * PARSED_BYTES);
  let given: unknown;
  try {
    given = JSON.parse(fromUtf8(bytes));
  } catch (error) {
    throw invalidRequest(`the body is not JSON: ${messageOf(error)}`);
  }
  const copy = validate(object(COPY_FIELDS), given, (path, reason) =>
    invalidRequest(`the backup's ${path} ${reason}`),
  );
  if (copy.model === gateway.model.name) return { state: null, ...copy } as Copy;
  throw invalidRequest(
    `the backup is of a ${copy.model} store, so restore it as ${copy.model}/${gateway.address.store}`,
  );
}

export const COPY_ENDPOINTS: Endpoint[] = [
  endpoint({
    method: "POST",
    path: "/clone",
    scope: "admin",
    summary: "Make a new store with the same settings and data",
    body: CLONE_FIELDS,
    answer: answers.status,
    async handle(call) {
      const { to, checkpoint } = parseFields(CLONE_FIELDS, await call.body.json(), "field");
      checkAllowed(call.grant, "admin", to);
      const origin = originOf(call, `${call.gateway.address.store} ${checkpoint}`);
      return Response.json(await call.gateway.clone(to, checkpoint ?? undefined, origin));
    },
  }),
  endpoint({
    method: "GET",
    path: "/backup",
    scope: "admin",
    summary: "The description of a checkpoint's snapshot, as a backup holds it",
    query: { checkpoint },
    handle: async ({ gateway, query }) =>
      Response.json(copyOf(gateway.model.name, await gateway.reader.atCheckpoint(query.checkpoint))),
  }),
  endpoint({
    method: "GET",
    path: "/backup/file",
    scope: "admin",
    summary: "One file of a checkpoint's snapshot",
    query: { checkpoint, name: string },
    answer: BYTES,
    handle: async ({ gateway, query }) =>
      download(
        {
          memoryBytes: 3 * PIECE_BYTES,
          pieces: gateway.reader.file(query.checkpoint, query.name, PIECE_BYTES),
        },
        BYTES,
      ),
  }),
  endpoint({
    method: "PUT",
    path: "/backup",
    scope: "admin",
    summary: "Make the store from a backup's description, or say which of its files are still wanted",
    body: COPY_FIELDS,
    answer: answers.wanted,
    async handle(call) {
      const copy = await copyIn(call);
      const origin = originOf(call, JSON.stringify(copy));
      return Response.json({ wanted: await call.gateway.coordinator.call("install", copy, origin) });
    },
  }),
  endpoint({
    method: "PUT",
    path: "/backup/file",
    scope: "admin",
    summary: "Upload a file that a restore wants",
    query: {
      name: text(1000).where((name) => stagedFor(name) > 0, "must be a stagedAs that PUT backup gave"),
      sha256: matching(/^[0-9a-f]{64}$/, "must be the body's SHA-256, in hexadecimal"),
    },
    body: BYTES,
    async handle({ gateway, body, query }) {
      const bytes = await body.file();
      if (createHash("sha256").update(bytes).digest("hex") !== query.sha256)
        throw invalidRequest("the body does not have the SHA-256 that is given");
      await gateway.stage(query.name, bytes);
      return Response.json({ staged: true });
    },
  }),
];
