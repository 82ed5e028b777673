// Makes the bytes that write-format.ts describes, at the edge.
import {
  bufferOf,
  decimals,
  type Encoder,
  endOfValue,
  invalidRecord,
  KiB,
  LIMITS,
  MillraceError,
  memberText,
  recordTooLarge,
  skipSpace,
  utf8,
  utf8Length,
} from "../../contract/index.ts";
import { encodePlainBody } from "./plain-body.ts";
import {
  type Checked,
  DEFAULT_CONTENT_TYPE,
  EXPIRY_MS,
  isPlain,
  MAX_KEYS,
  record as schema,
} from "./record.ts";
import { isConditional, parseSpecial, type Special, showSpecial } from "./special.ts";
import { PLAIN } from "./value.ts";
import { startWrite } from "./write-format.ts";

const PLAIN_TAG = String.fromCharCode(PLAIN);
const VALUE_MEMBER = ',"value":';
const MAX_RANGES = 100;
const MAX_METADATA_BYTES = KiB;
const PENDING_CHARACTERS = 128 * KiB;
/** What joins a text to those before it. */
const PIECE_BYTES = 64;

function plainValueText(key: string, text: string): string {
  // As JSON.stringify spells a record, the value lies right after the key and ends it.
  const named = '{"key":""'.length + key.length;
  if (text.startsWith(VALUE_MEMBER, named)) {
    const start = skipSpace(text, named + VALUE_MEMBER.length);
    if (endOfValue(text, start) === text.length - 1) return text.slice(start, -1);
  }
  return memberText(text, "value") as string;
}

/** What the schema cannot see: the texts, and whether an export of the value could be written again. */
function checkTexts(index: number, record: Special, written: string): void {
  const { increment, metadata } = record;
  if (
    increment !== undefined &&
    (increment.length > decimals.MAX_DIGITS || decimals.parseDecimal(increment) === undefined)
  )
    throw invalidRecord(
      index,
      "increment",
      `has at most ${decimals.MAX_DIGITS} characters, and an exponent no larger`,
    );
  if (metadata !== undefined && utf8Length(metadata) > MAX_METADATA_BYTES)
    throw invalidRecord(index, "metadata", `has at most ${MAX_METADATA_BYTES} bytes of JSON`);
  if (written.length * 4 < LIMITS.recordBytes) return;
  const exported = { ...record, ttlSeconds: undefined };
  if (record.ttlSeconds) exported.expiresAt = EXPIRY_MS[1];
  if (record.bytes !== undefined) exported.contentType ??= DEFAULT_CONTENT_TYPE;
  if (utf8Length(showSpecial(exported)) > LIMITS.recordBytes) throw recordTooLarge(index);
}

function tooMany(index: number, most: number, things: string): MillraceError {
  return new MillraceError(
    "too_large",
    `record ${index}: a write holds at most ${most} ${things}; send fewer at once`,
    {
      index,
    },
  );
}

/** Texts end to end as UTF-8. Many are encoded in one call, which costs as much as one would. */
class Texts {
  readonly lengths: number[] = [];
  readonly #encoded: Uint8Array[] = [];
  #pending = "";
  /** The first text that is pending. */
  #from = 0;
  #bytes = 0;

  get sizeBytes(): number {
    const pending = 2 * this.#pending.length + PIECE_BYTES * (this.lengths.length - this.#from);
    return this.#bytes + 8 * this.lengths.length + pending;
  }

  add(text: string): void {
    this.lengths.push(text.length);
    this.#pending += text;
    if (this.#pending.length < PENDING_CHARACTERS) return;
    this.measure();
    this.#encoded.push(utf8(this.#pending));
    this.#pending = "";
  }

  /** Turns the pending lengths from characters into bytes, and returns the bytes of all. */
  measure(): number {
    const { lengths } = this;
    const pending = this.#pending;
    const bytes = utf8Length(pending);
    for (let at = this.#from, start = 0; bytes !== pending.length && at < lengths.length; at++) {
      const end = start + (lengths[at] as number);
      lengths[at] = utf8Length(pending.slice(start, end));
      start = end;
    }
    this.#from = lengths.length;
    this.#bytes += bytes;
    return this.#bytes;
  }

  writeTo(payload: Uint8Array, from: number): void {
    let at = from;
    for (const part of this.#encoded) {
      payload.set(part, at);
      at += part.length;
    }
    if (this.#pending !== "") bufferOf(payload).write(this.#pending, at);
  }
}

export class KvEncoder implements Encoder<Checked> {
  readonly undecoded = { schema, encode: encodePlainBody };
  readonly #keys = new Texts();
  readonly #bodies = new Texts();
  #conditions = 0;
  #ranges = 0;

  get sizeBytes(): number {
    return this.#keys.sizeBytes + this.#bodies.sizeBytes;
  }

  add(record: Checked, text: string): void {
    const key = record.key ?? "";
    if (isPlain(record)) this.#bodies.add(PLAIN_TAG + plainValueText(key, text));
    else {
      const index = this.#keys.lengths.length;
      const special = parseSpecial(text);
      checkTexts(index, special, text);
      if ((isConditional(special) || special.sum) && ++this.#conditions > MAX_KEYS)
        throw tooMany(index, MAX_KEYS, "conditions and sums");
      if (special.deleteRange && ++this.#ranges > MAX_RANGES)
        throw tooMany(index, MAX_RANGES, "range deletes");
      this.#bodies.add(text);
    }
    this.#keys.add(key);
  }

  finish(): Uint8Array {
    const [keys, bodies] = [this.#keys, this.#bodies];
    const count = keys.lengths.length;
    const { page, keysAt, bodiesAt, setLengths } = startWrite(count, keys.measure(), bodies.measure());
    for (let index = 0; index < count; index++)
      setLengths(index, keys.lengths[index] as number, bodies.lengths[index] as number);
    keys.writeTo(page.bytes, keysAt);
    bodies.writeTo(page.bytes, bodiesAt);
    return page.bytes;
  }
}
