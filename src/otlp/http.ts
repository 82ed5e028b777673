// OTLP over HTTP: the two encodings of a request, and of its answer.
import { isAscii, isUtf8 } from "node:buffer";
import { BinaryWriter, WireType } from "@bufbuild/protobuf/wire";
import { invalidRequest, MillraceError, type Problem, unavailable } from "../base/errors.ts";
import { skipSpace } from "../base/json-text.ts";
import { MiB } from "../base/limits.ts";
import type { Allowance } from "../base/memory.ts";
import { isGzip } from "../input/gzip.ts";
import { TextReader } from "../input/text.ts";
import { LOGS, METRICS, type Signal, TRACES, unreadable } from "./envelope.ts";
import { isObject, JsonMessage } from "./json.ts";
import { openJson } from "./json-document.ts";
import { attempt, Fault, type Message, quote, REPLACED } from "./message.ts";
import { protobufMessage } from "./protobuf.ts";
import type { Report } from "./report.ts";

export const PROTOBUF = "application/x-protobuf";
const JSON_TYPE = "application/json";
/** What reading one record can take, for each byte of the body and at most. */
const SCRATCH = { perByte: 24, bytes: 6 * MiB };
/** An exporter drops a batch after any status but 429, 502, 503 and 504. These faults may pass, too. */
const PASSING = ["fenced", "write_lost"];
/** The `google.rpc.Code` of an HTTP status. Any other is INTERNAL. */
const RPC_CODES: Record<number, number> = {
  400: 3,
  401: 16,
  403: 7,
  413: 8,
  415: 3,
  422: 3,
  429: 8,
  503: 14,
};
const INTERNAL = 13;

function mediaTypeOf({ headers }: Request): string {
  return headers.get("content-type")?.split(";", 1)[0]?.trim().toLowerCase() ?? "";
}

function isProtobuf(request: Request): boolean {
  return [PROTOBUF, "application/protobuf"].includes(mediaTypeOf(request));
}

function textOf(body: Uint8Array, report: Report): string {
  const isWide = body[0] === 0 || body[1] === 0 || (body[0] ?? 0) >= 0xfe;
  if (isWide || isUtf8(body)) return new TextReader().decode(body, true, () => 1);
  report.warn(REPLACED);
  return new TextDecoder().decode(body);
}

function jsonMessage(body: Uint8Array, signal: Signal, report: Report): Message {
  const text = textOf(body, report);
  const root = skipSpace(text, 0) === text.length ? {} : openJson(text);
  if (!isObject(root)) throw invalidRequest(`the body must be a JSON object with ${signal.resources.name}`);
  const message = new JsonMessage(root, signal.resources, report);
  const held = [signal, TRACES, LOGS, METRICS].find(({ resources }) => message.has(resources));
  if (held && held !== signal) {
    const store = held === METRICS ? "timeseries store" : "table";
    throw invalidRequest(`the body holds ${held.name}, which go to /v1/${held.name} of a ${store}`);
  }
  const { name, protoName } = signal.resources;
  if (!held && Object.keys(root).some((member) => member !== name && member !== protoName))
    report.warn(`the body has no ${name}, so nothing was stored`);
  return message;
}

/** The message in a request's body, which is no longer gzipped. */
export async function openRequest(
  { request, memory }: { request: Request; memory: Allowance },
  body: Uint8Array,
  signal: Signal,
  report: Report,
): Promise<Message> {
  const type = mediaTypeOf(request);
  if (type !== JSON_TYPE && !isProtobuf(request))
    throw new MillraceError(
      "unsupported_media_type",
      `OTLP has the Content-Type ${JSON_TYPE} or ${PROTOBUF}, not ${quote(type)}`,
    );
  if (isGzip(body)) throw invalidRequest("a gzipped body needs Content-Encoding: gzip");
  const textBytes = type !== JSON_TYPE ? 0 : body.length * (isAscii(body) ? 1 : 2);
  await memory.reserve(textBytes + Math.min(SCRATCH.bytes, SCRATCH.perByte * body.length));
  const message = attempt(() =>
    type === JSON_TYPE ? jsonMessage(body, signal, report) : protobufMessage(body, report),
  );
  if (message instanceof Fault) throw unreadable(signal, message);
  return message;
}

/** A number in field 1 and a text in field 2, as both a Status and a partial success have them. */
function numberAndText(number: number, text: string): Uint8Array {
  const writer = new BinaryWriter();
  if (number !== 0) writer.tag(1, WireType.Varint).uint32(number);
  return writer.tag(2, WireType.LengthDelimited).string(text).finish();
}

export function answer(request: Request, signal: Signal, { rejected, message }: Report): Response {
  if (!isProtobuf(request)) {
    const partialSuccess = { [signal.rejected]: String(rejected), errorMessage: message };
    return Response.json(message === "" ? {} : { partialSuccess });
  }
  const writer = new BinaryWriter();
  if (message !== "") writer.tag(1, WireType.LengthDelimited).bytes(numberAndText(rejected, message));
  return new Response(writer.finish(), { headers: { "content-type": PROTOBUF } });
}

/** An error as a `google.rpc.Status`, in the request's encoding. */
export function refuse(problem: Problem, request: Request): Response {
  const status = PASSING.includes(problem.code) ? 503 : problem.status;
  const code = RPC_CODES[status] ?? INTERNAL;
  if (!isProtobuf(request)) return Response.json({ code, message: problem.detail }, { status });
  const body = numberAndText(code, problem.detail) as Uint8Array<ArrayBuffer>;
  return new Response(body, { status, headers: { "content-type": PROTOBUF } });
}

/** An exporter would take the 202 of a write that is short of its level for success. */
export function checkReached({ status }: Response): void {
  if (status !== 200) throw unavailable("the write did not reach its level in time");
}
