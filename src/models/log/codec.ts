import { createHash } from "node:crypto";
import * as z from "zod";
import {
  type Codec,
  concat,
  copyBytes,
  type Encoder,
  invalidRecord,
  type Json,
  type JsonBytes,
  KiB,
  keepShape,
  Page,
  seal,
  UNSURE,
  unseal,
  utf8,
} from "../../contract/index.ts";
import { HASH_BYTES, recordEnds, TERMINATOR, TERMINATOR_BYTE, textsOf } from "./chunk.ts";

const VERSION = 1;
/** The same layout, for a write of which deduplication drops nothing. */
export const RESTORED = 2;
/** Records become bytes this many characters at a time, since a call of the encoder costs more than a record. */
const PIECE_CHARACTERS = 128 * KiB;

/** The records of one write, as their bytes. The Coordinator never parses them. */
export class Batch {
  readonly body: Uint8Array;
  readonly ends: readonly number[];
  readonly isRestored: boolean;
  #hashes: Uint8Array | undefined;

  constructor(body: Uint8Array, isRestored: boolean, hashes?: Uint8Array) {
    this.isRestored = isRestored;
    this.body = body;
    this.ends = recordEnds(body);
    this.#hashes = hashes;
  }

  /** The first half of each record's SHA-256, one after the other. */
  get hashes(): Uint8Array {
    if (this.#hashes) return this.#hashes;
    const hashes = new Uint8Array(this.ends.length * HASH_BYTES);
    for (const [index, end] of this.ends.entries()) {
      const text = this.body.subarray(this.ends[index - 1] ?? 0, end - 1);
      hashes.set(createHash("sha256").update(text).digest().subarray(0, HASH_BYTES), index * HASH_BYTES);
    }
    this.#hashes = hashes;
    return hashes;
  }

  /** Without the records at `indexes`, which ascend. */
  without(indexes: readonly number[]): Batch {
    if (indexes.length === 0) return this;
    const bodies: Uint8Array[] = [];
    const hashes: Uint8Array[] = [];
    let from = 0;
    for (const to of [...indexes, this.ends.length]) {
      if (from < to) {
        bodies.push(this.body.subarray(this.ends[from - 1] ?? 0, this.ends[to - 1]));
        hashes.push(this.hashes.subarray(from * HASH_BYTES, to * HASH_BYTES));
      }
      from = to + 1;
    }
    return new Batch(concat(bodies), this.isRestored, concat(hashes));
  }
}

keepShape(new Batch(new Uint8Array(0), false));

/** The engine checks that a record is JSON, and any value will do. */
export const record = z.unknown() as z.ZodType<Json, Json>;

function encodeBody(json: JsonBytes, version: number): Uint8Array | undefined {
  const body = new Page(json.bytes);
  // Something parts each record from the next, so the terminators fit.
  const records = new Page(new Uint8Array(body.bytes.length + 1));
  let length = 0;
  const isValid = json.eachRecord((start) => {
    const end = json.value(start);
    if (end === UNSURE) return UNSURE;
    copyBytes(body, start, end - start, records, length);
    length += end - start;
    records.bytes[length++] = TERMINATOR_BYTE;
    return end;
  });
  return isValid ? seal(version, [records.bytes.subarray(0, length)]) : undefined;
}

export class RecordEncoder implements Encoder<Json> {
  readonly undecoded = { schema: record, encode: (json: JsonBytes) => encodeBody(json, this.#version) };
  readonly #version: number;
  readonly #pieces: Uint8Array[] = [];
  #pending = "";
  #count = 0;

  constructor(version: number = VERSION) {
    this.#version = version;
  }

  add(_: Json, text: string): void {
    if (!text.isWellFormed())
      throw invalidRecord(this.#count, "", "holds half of a surrogate pair; write that as a \\u escape");
    this.#count++;
    this.#pending += text + TERMINATOR;
    if (this.#pending.length >= PIECE_CHARACTERS) this.#closePiece();
  }

  finish(): Uint8Array {
    this.#closePiece();
    return seal(this.#version, this.#pieces);
  }

  #closePiece(): void {
    this.#pieces.push(utf8(this.#pending));
    this.#pending = "";
  }
}

function bodyOf(payload: Uint8Array): Uint8Array {
  return unseal(payload[0] === RESTORED ? RESTORED : VERSION, payload, "a logged write");
}

export const codec: Codec<Json, Batch> = {
  encode(_, texts) {
    const encoder = new RecordEncoder();
    for (const text of texts) encoder.add(null, text);
    return encoder.finish();
  },
  encoder: () => new RecordEncoder(),
  decode: (payload) => new Batch(bodyOf(payload), payload[0] === RESTORED),
  export(payload, dropped) {
    const skipped = new Set((dropped ?? []) as number[]);
    return textsOf(bodyOf(payload)).filter((_, index) => !skipped.has(index));
  },
};
