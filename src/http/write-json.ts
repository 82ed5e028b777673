// A write whose body is JSON or NDJSON.
import { concat, NO_BYTES } from "../base/bytes.ts";
import { LIMITS, MiB, parsingBytes } from "../base/limits.ts";
import type { Model } from "../contract/model.ts";
import type { EncodedWrite } from "../contract/route.ts";
import { WriteEncoder } from "../edge/encode.ts";
import { Decoder, type InputOptions } from "../input/decoder.ts";
import { JsonSplitter } from "../input/json-splitter.ts";
import { located } from "../input/source.ts";
import type { Meter } from "./write-meter.ts";
import { RowsEncoder } from "./write-rows.ts";

/** A larger body is encoded a piece at a time. It would wait long for the room to be encoded whole, and others behind it. */
const AT_ONCE_BYTES = 2 * MiB;

/** A small body is an array of one piece, and is not counted. */
type Pieces = [Uint8Array] | AsyncIterable<Uint8Array>;

/** Adds the line of each record to `lines`. */
export async function encodeJson(
  model: Model,
  body: Pieces,
  options: InputOptions,
  meter: Meter,
  lines: number[],
): Promise<EncodedWrite> {
  if (options.format === "rows")
    return encodeTexts(new RowsEncoder(model, options, lines), body, options, meter, lines);
  const encoder = new WriteEncoder(model);
  if (!encoder.takesBytes || (options.charset ?? "utf-8").toLowerCase() !== "utf-8")
    return encodeTexts(encoder, body, options, meter, lines);

  const ndjson = options.format !== "json";
  if (Array.isArray(body))
    return encoder.fromBytes(body[0], ndjson, lines) ?? encodeTexts(encoder, body, options, meter, lines);
  const { pieces, bytes } = await meter.gather(body);
  const write =
    bytes <= AT_ONCE_BYTES &&
    (await meter.step(
      3 * bytes,
      () => encoder.fromBytes(pieces[1] ? concat(pieces) : (pieces[0] ?? NO_BYTES), ndjson, lines),
      (encoded) => encoded?.payload.length ?? bytes,
    ));
  return write || encodeTexts(encoder, taking(pieces), options, meter, lines, bytes);
}

async function* taking(pieces: Uint8Array[]): AsyncGenerator<Uint8Array> {
  for (let piece = pieces.shift(); piece; piece = pieces.shift()) yield piece;
}

/** Decodes the body, and gives `encoder` each record as text. `gatheredBytes` of the body are in memory already. */
async function encodeTexts(
  encoder: WriteEncoder | RowsEncoder,
  body: Pieces,
  { format, charset }: InputOptions,
  meter: Meter,
  lines: number[],
  gatheredBytes = 0,
): Promise<EncodedWrite> {
  // A fault of the whole body, such as too many records, goes before that of a record in it.
  let refusal: unknown;
  const add = (text: string, line: number, isValid: boolean): void => {
    if (refusal !== undefined) return;
    try {
      if (encoder instanceof RowsEncoder) encoder.add(encoder.convert(text), line);
      else {
        lines.push(line);
        if (isValid) encoder.addValid(text);
        else encoder.add(text, true);
      }
    } catch (error) {
      refusal = located(error, line);
    }
  };
  const prove = encoder instanceof RowsEncoder ? undefined : encoder.unparsed?.prove;
  const splitter = new JsonSplitter(format !== "json", LIMITS.recordsPerWrite, add, prove);
  const decoder = new Decoder(splitter, charset);
  if (Array.isArray(body)) {
    decoder.push(body[0], true);
    if (refusal !== undefined) throw refusal;
    const write = encoder.finish();
    meter.count(write.payload.length);
    return write;
  }

  let bytes = 0;
  let fault: unknown;
  const push = (piece: Uint8Array, last: boolean): Promise<void> => {
    const decode = (): void => {
      try {
        decoder.push(piece, last);
      } catch (error) {
        fault = error;
      }
    };
    bytes += piece.length;
    const held = (): number => Math.max(0, gatheredBytes - bytes) + Math.max(bytes, encoder.sizeBytes);
    return meter.step(piece.length + parsingBytes(splitter.pendingLength), decode, held);
  };
  // After a fault it reads on, since a body that is too large or damaged is the likelier cause.
  for await (const piece of body) if (fault === undefined) await push(piece, false);
  if (fault === undefined) await push(NO_BYTES, true);
  if (fault !== undefined || refusal !== undefined) throw fault ?? refusal;
  return meter.finish(encoder);
}
