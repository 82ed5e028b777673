import { MillraceError } from "../base/errors.ts";
import type { Model } from "../contract/model.ts";
import type { EncodedWrite } from "../contract/route.ts";
import { formatOf, INPUT_FIELDS, type InputOptions, isCsv } from "../input/decoder.ts";
import { located } from "../input/source.ts";
import * as answers from "./answers.ts";
import { type Call, type Endpoint, endpoint, progressResponse, writeOptions } from "./endpoint.ts";
import { WAIT_FIELDS } from "./query.ts";
import { encodeJson } from "./write-json.ts";
import { Meter } from "./write-meter.ts";
import { encodeSheet } from "./write-rows.ts";

/** Adds the line of each record to `lines`. */
async function encodeBody(call: Call<InputOptions>, lines: number[]): Promise<EncodedWrite> {
  const { request, query, body, gateway } = call;
  const type = request.headers.get("content-type") ?? "";
  const format = query.format ?? formatOf(type.split(";", 1)[0]?.trim() ?? "");
  const charset = query.charset ?? /;\s*charset="?([\w-]+)/i.exec(type)?.[1];
  const pieces = await body.chunks();
  const meter = new Meter(body.memory);
  const options = { ...query, format, charset };
  return format === "sheet" || isCsv(format)
    ? encodeSheet(gateway, pieces, options, meter, lines)
    : encodeJson(gateway.model, pieces, options, meter, lines);
}

export function writeEndpoint(model: Model): Endpoint {
  return endpoint({
    method: "POST",
    path: "/writes",
    scope: "write",
    summary: "Write one record, a JSON array of them, or NDJSON: all or none",
    query: { ...model.rows?.query, ...WAIT_FIELDS, ...INPUT_FIELDS },
    answer: answers.receipt,
    async handle(call) {
      const lines: number[] = [];
      try {
        const write = await encodeBody(call, lines);
        return progressResponse(
          await call.gateway.write("records", write, writeOptions(call)),
          call.query.wait,
        );
      } catch (error) {
        throw error instanceof MillraceError ? located(error, lines[error.context.index ?? -1]) : error;
      }
    },
  });
}
