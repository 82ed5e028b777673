import { pipeline, Readable } from "node:stream";
import { createGunzip, gunzipSync } from "node:zlib";
import { concat, NO_BYTES } from "../base/bytes.ts";
import { invalidRequest, MillraceError, messageOf } from "../base/errors.ts";

export function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

function notGzip(cause: unknown): MillraceError {
  return invalidRequest(`the gzip data is damaged: ${messageOf(cause)}`, {}, { cause });
}

export function bodyTooLarge(maxBytes: number): MillraceError {
  return new MillraceError(
    "too_large",
    `a body has at most ${maxBytes} bytes, after decompression; send less at once`,
  );
}

/** Stops at `maxBytes`, before the memory is spent. */
export function inflate(bytes: Uint8Array, maxBytes: number): Uint8Array {
  try {
    return gunzipSync(bytes, { maxOutputLength: maxBytes });
  } catch (cause) {
    throw cause instanceof RangeError ? bodyTooLarge(maxBytes) : notGzip(cause);
  }
}

/** A stream of any length, inflated if it is gzip. */
export async function* inflated(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const iterator = chunks[Symbol.asyncIterator]();
  const rest = { [Symbol.asyncIterator]: () => iterator };
  let head = NO_BYTES;
  while (head.length < 2) {
    const next = await iterator.next();
    if (next.done) break;
    head = concat([head, next.value]);
  }
  async function* whole(): AsyncGenerator<Uint8Array> {
    yield head;
    yield* rest;
  }
  if (!isGzip(head)) return yield* whole();
  try {
    // The pipeline hands its error to the loop that reads from it.
    yield* pipeline(Readable.from(whole()), createGunzip(), () => {});
  } catch (cause) {
    throw String(Object(cause).code).startsWith("Z_") ? notGzip(cause) : cause;
  }
}
