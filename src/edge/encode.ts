import { isUtf8 } from "node:buffer";
import { utf8Length } from "../base/bytes.ts";
import {
  invalidRecord,
  invalidRequest,
  MillraceError,
  messageOf,
  recordTooDeep,
  recordTooLarge,
  tooManyRecords,
} from "../base/errors.ts";
import { validate } from "../base/fields.ts";
import { endOfValue, skipSpace, TOO_DEEP } from "../base/json-text.ts";
import { LIMITS, MiB, parsingBytes } from "../base/limits.ts";
import type { Allowance } from "../base/memory.ts";
import type { Codec, Encoder, Model } from "../contract/model.ts";
import type { EncodedWrite } from "../contract/route.ts";
import { JsonBytes } from "../input/json-bytes.ts";
import { MAX_RECORD_BYTES } from "../input/json-splitter.ts";

export function noRecord(): MillraceError {
  return invalidRequest("the write holds no record");
}

/** A write that holds this much leaves no room for another, so it need count no further. */
export const ALONE_BYTES = 40 * MiB;
/** Fewer records do not pay for compiling the expression that proves JSON valid. */
const PROVING_RECORDS = 32;
const GATHERED_BYTES = 64 * MiB;

/** About what a JSON text and its parsed value take together. */
function weigh(text: string): number {
  let bytes = 32 + 2 * text.length;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 0x22) at = Math.max(at, endOfValue(text, at) - 1);
    else if (code === 0x2c) bytes += 16;
    else if (code === 0x7b || code === 0x5b) bytes += 32;
  }
  return bytes;
}

/** For a codec that can only encode a whole write. */
class Gatherer implements Encoder {
  sizeBytes = 0;
  readonly #codec: Codec;
  readonly #records: unknown[] = [];
  readonly #texts: string[] = [];

  constructor(codec: Codec) {
    this.#codec = codec;
  }

  add(record: unknown, text: string): void {
    this.sizeBytes += weigh(text);
    if (this.sizeBytes > GATHERED_BYTES) {
      const detail = `the records take more than ${GATHERED_BYTES} bytes of memory; send fewer at once, or give the model's codec an encoder`;
      throw new MillraceError("too_large", detail);
    }
    this.#records.push(record);
    this.#texts.push(text);
  }

  finish(): Uint8Array {
    return this.#codec.encode(this.#records.splice(0), this.#texts.splice(0));
  }
}

/** Checks the records of one write, given as JSON texts, and encodes each as it comes. */
export class WriteEncoder {
  readonly #model: Model;
  readonly #encoder: Encoder;
  readonly unparsed: Encoder["unparsed"];
  readonly #undecoded: Encoder["undecoded"];
  #count = 0;
  #characters = 0;
  readonly #refuse = (field: string, reason: string): Error => invalidRecord(this.#count, field, reason);

  constructor(model: Model) {
    this.#model = model;
    this.#encoder = model.codec.encoder?.() ?? new Gatherer(model.codec);
    const { unparsed, undecoded } = this.#encoder;
    this.#undecoded = undecoded?.schema === model.record ? undecoded : undefined;
    this.unparsed = unparsed?.schema === model.record ? unparsed : undefined;
  }

  get sizeBytes(): number {
    return this.#encoder.sizeBytes ?? this.#characters;
  }

  /** An encoder joins its parts. A codec without one also makes the payload as a string first. */
  get finishBytes(): number {
    return this.#encoder instanceof Gatherer ? 2 * this.#characters : this.sizeBytes;
  }

  get takesBytes(): boolean {
    return this.#undecoded !== undefined;
  }

  /** A whole body at once, with each record's line added to `lines`. Undefined if they must be added one by one. */
  fromBytes(body: Uint8Array, ndjson: boolean, lines: number[]): EncodedWrite | undefined {
    const payload = isUtf8(body) ? this.#undecoded?.encode(new JsonBytes(body, ndjson, lines)) : undefined;
    if (payload === undefined) lines.length = 0;
    return payload && { payload, count: lines.length };
  }

  /** For a text that is known to be valid JSON, and not to nest too deep. */
  addValid(text: string): void {
    const fits = this.#count < LIMITS.recordsPerWrite && text.length * 3 <= LIMITS.recordBytes;
    if (!fits || !this.unparsed?.add(text)) this.add(text, true);
    else this.#added(text);
  }

  /** `measured`: its depth has been checked. */
  add(text: string, measured: boolean): void {
    const index = this.#count;
    if (index === LIMITS.recordsPerWrite) throw tooManyRecords();
    // A UTF-16 unit is at most three bytes.
    const bytes = text.length * 3 > LIMITS.recordBytes ? utf8Length(text) : 0;
    const isOver = bytes > LIMITS.recordBytes;
    if (isOver && (bytes > MAX_RECORD_BYTES || !this.#model.codec.isWithinLimit)) throw recordTooLarge(index);
    if (!measured && endOfValue(text, skipSpace(text, 0)) === TOO_DEEP) throw recordTooDeep(index);
    let parsed: unknown;
    try {
      parsed = JSON.parse(text);
    } catch (error) {
      throw invalidRecord(index, "", `is not JSON: ${messageOf(error)}`);
    }
    const record = validate(this.#model.record, parsed, this.#refuse);
    if (isOver && !this.#model.codec.isWithinLimit?.(text)) throw recordTooLarge(index);
    this.#encoder.add(record, text);
    this.#added(text);
  }

  #added(text: string): void {
    this.#count++;
    this.#characters += text.length;
  }

  finish(): EncodedWrite {
    if (this.#count === 0) throw noRecord();
    return { payload: this.#encoder.finish(), count: this.#count };
  }
}

/** Checks records, given as JSON texts, and encodes them. */
export function encodeWrite(model: Model, texts: readonly string[]): EncodedWrite {
  if (texts.length > LIMITS.recordsPerWrite) throw tooManyRecords();
  const encoder = new WriteEncoder(model);
  for (const text of texts) {
    if (texts.length >= PROVING_RECORDS && encoder.unparsed?.prove(text, 0)?.length === text.length)
      encoder.addValid(text);
    else encoder.add(text, false);
  }
  return encoder.finish();
}

/** As `encodeWrite`, once `memory` has room for the work. It leaves the payload and the texts counted there. */
export async function encodeWithin(
  model: Model,
  texts: readonly string[],
  memory: Allowance,
): Promise<EncodedWrite> {
  let [bytes, textBytes, longest] = [0, 0, 0];
  for (const text of texts) {
    textBytes += text.length;
    longest = Math.max(longest, text.length);
    bytes += 3 * text.length + (model.codec.encoder ? 0 : weigh(text));
  }
  bytes = Math.min(bytes + parsingBytes(longest), ALONE_BYTES);
  await memory.reserve(bytes);
  const write = encodeWrite(model, texts);
  memory.hold(Math.min(write.payload.length + textBytes, ALONE_BYTES) - bytes);
  return write;
}
