import { concat } from "../base/bytes.ts";
import { invalidRequest, messageOf } from "../base/errors.ts";
import { endOfValue, memberText, skipSpace, TOO_DEEP } from "../base/json-text.ts";
import type { Lease } from "../base/lease.ts";
import { KiB, LIMITS, MiB, PARSED_BYTES } from "../base/limits.ts";
import { bodyTooLarge, inflated, isGzip } from "../input/gzip.ts";
import { TextReader } from "../input/text.ts";
import { newLease } from "../objects/isolate.ts";
import { piecesOf } from "./upload.ts";

const SMALL_BYTES = 64 * KiB;
const MOST_EXPECTED_BYTES = 30 * MiB;

/** A request's body, read within the limits. Only the bytes that have come are counted as memory. */
export class Body {
  /** For the body, and for all that is made of it. */
  readonly memory: Lease = newLease();
  readonly #request: Request;
  #expectedLength = 0;

  constructor(request: Request) {
    this.#request = request;
  }

  /** As sent, but for a `Content-Encoding` other than `kept`. */
  async bytes(kept?: string): Promise<Uint8Array> {
    return this.#whole(await this.#decoded(kept));
  }

  /** For a body that must be text, where gzip needs no header to be known. */
  async textBytes(): Promise<Uint8Array> {
    return this.#whole(await this.chunks());
  }

  /** As `textBytes`, in pieces that are counted only until the next is asked for. A small body is an array of one. */
  async chunks(): Promise<[Uint8Array] | AsyncIterable<Uint8Array>> {
    const pieces = await this.#decoded();
    return Array.isArray(pieces) && !isGzip(pieces[0]) ? pieces : this.#limited(inflated(streamOf(pieces)));
  }

  async json(verbatim: readonly string[] = []): Promise<unknown> {
    const text = new TextReader().decode(await this.textBytes(), true, () => 1);
    const start = skipSpace(text, 0);
    if (start === text.length) return {};
    if (text.length > LIMITS.recordBytes) throw bodyTooLarge(LIMITS.recordBytes);
    if (endOfValue(text, start) === TOO_DEEP) {
      throw invalidRequest(`JSON nests at most ${LIMITS.jsonDepth} deep`);
    }
    await this.memory.reserve(text.length * PARSED_BYTES);
    try {
      const value = JSON.parse(text);
      for (const name of verbatim) if (value?.[name] instanceof Object) value[name] = memberText(text, name);
      return value;
    } catch (error) {
      throw invalidRequest(`the body is not JSON: ${messageOf(error)}`);
    }
  }

  /** A store's file, which may be larger than other bodies. The memory budget is its limit. */
  async file(): Promise<Uint8Array> {
    const { body, headers } = this.#request;
    const stated = Number(headers.get("content-length") ?? Number.NaN);
    if (body === null || !(stated > LIMITS.bodyBytes)) return this.bytes();
    let whole: Uint8Array | undefined;
    let length = 0;
    for await (const piece of piecesOf(body, this.memory, stated)) {
      if (whole === undefined) await this.memory.reserve(stated);
      whole ??= new Uint8Array(stated);
      if (length + piece.length > stated) throw bodyTooLarge(stated);
      whole.set(piece, length);
      length += piece.length;
    }
    return whole?.subarray(0, length) ?? new Uint8Array();
  }

  release(): void {
    this.memory.release();
  }

  async #decoded(kept?: string): Promise<[Uint8Array] | AsyncIterable<Uint8Array>> {
    const encoding = this.#request.headers.get("content-encoding")?.trim().toLowerCase() || "identity";
    if (encoding === "identity" || encoding === kept) return this.#sent();
    if (encoding === "gzip" || encoding === "x-gzip")
      return this.#limited(inflated(onlyGzip(await this.#sent())));
    const valid = ["gzip", "identity", ...(kept ? [kept] : [])].join(", ");
    throw invalidRequest(`unknown Content-Encoding "${encoding}"; the valid ones are: ${valid}`);
  }

  async #sent(): Promise<[Uint8Array] | AsyncIterable<Uint8Array>> {
    const request = this.#request;
    const stated = Number(request.headers.get("content-length") ?? Number.NaN);
    if (stated > LIMITS.bodyBytes) throw bodyTooLarge(LIMITS.bodyBytes);
    this.#expect(stated || SMALL_BYTES);
    if (!(stated <= SMALL_BYTES) && request.body)
      return this.#limited(piecesOf(request.body, this.memory, stated));
    const bytes = new Uint8Array(await request.arrayBuffer());
    // A Request made in a Worker can state any length.
    if (bytes.length > LIMITS.bodyBytes) throw bodyTooLarge(LIMITS.bodyBytes);
    return [bytes];
  }

  /** A body, its text, and its encoding in pieces and joined, may all be held at once. */
  #expect(length: number): void {
    this.#expectedLength = length;
    this.memory.expectedBytes = Math.min(4 * length, MOST_EXPECTED_BYTES);
  }

  async *#limited(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    let length = 0;
    for await (const piece of pieces) {
      length += piece.length;
      if (length > LIMITS.bodyBytes) throw bodyTooLarge(LIMITS.bodyBytes);
      // One that is compressed, or states no length, is expected to go on as far again as it has come.
      if (length > this.#expectedLength) this.#expect(2 * length);
      yield piece;
    }
  }

  async #whole(pieces: [Uint8Array] | AsyncIterable<Uint8Array>): Promise<Uint8Array> {
    if (Array.isArray(pieces)) return pieces[0];
    const held: Uint8Array[] = [];
    let length = 0;
    for await (const piece of pieces) {
      await this.memory.reserve(piece.length);
      length += piece.length;
      held.push(piece);
    }
    await this.memory.reserve(length);
    const whole = concat(held);
    this.memory.hold(-length);
    return whole;
  }
}

async function* streamOf(
  pieces: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  yield* pieces;
}

async function* onlyGzip(
  pieces: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): AsyncGenerator<Uint8Array> {
  let checked = false;
  for await (const piece of pieces) {
    if (!checked && !isGzip(piece))
      throw invalidRequest("the gzip data is damaged: it does not start as gzip does");
    checked = true;
    yield piece;
  }
}
