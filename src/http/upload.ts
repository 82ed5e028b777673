// Reads what a client sends, at the client's pace.
import { concat, NO_BYTES } from "../base/bytes.ts";
import { invalidRequest, type MillraceError, messageOf } from "../base/errors.ts";
import type { Lease } from "../base/lease.ts";
import { KiB, MiB } from "../base/limits.ts";
import { Pace } from "./pace.ts";

const FIRST_BYTES = 4 * KiB;
const PIECE_BYTES = 128 * KiB;
/** More than Cloudflare lets in on most plans. */
const DISCARD_BYTES = 128 * MiB;
const DISCARD_PATIENCE_MS = 1000;
const DISCARD_MS = 30_000;

function brokenOff(cause: unknown): MillraceError {
  return invalidRequest(`the body was broken off: ${messageOf(cause)}`, {}, { cause });
}

/**
 * The runtime gives a body some kilobytes at a time, and each read costs more than checking what it gives. So a read
 * brings its own buffer, where the stream takes one.
 */
function readerOf(body: ReadableStream<Uint8Array>) {
  try {
    const reader = body.getReader({ mode: "byob" });
    return { reader, read: (bytes: number) => reader.read(new Uint8Array(bytes)) };
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    const reader = body.getReader();
    return { reader, read: () => reader.read() };
  }
}

/** Pieces of a useful size, each counted in `lease` until the next is asked for. */
export async function* piecesOf(
  body: ReadableStream<Uint8Array>,
  lease: Lease,
  statedBytes: number,
): AsyncGenerator<Uint8Array> {
  const { reader, read } = readerOf(body);
  let leftBytes = statedBytes || Infinity;
  let lastBytes = 0;
  let dropped: MillraceError | undefined;
  const pace = new Pace(lease, (error) => {
    dropped = error;
    // This ends the read that is waiting, and the error is thrown there.
    void Promise.allSettled([reader.cancel(error)]);
  });
  try {
    for (let done = false; !done; ) {
      const parts: Uint8Array[] = [];
      let length = 0;
      while (length < PIECE_BYTES) {
        // A buffer is in proportion to what the last read gave, so a client that sends little holds little.
        const wantedBytes = Math.max(FIRST_BYTES, Math.min(PIECE_BYTES, 32 * lastBytes, leftBytes));
        const paidBytes = wantedBytes > FIRST_BYTES ? wantedBytes : 0;
        if (paidBytes > 0) await lease.reserve(paidBytes);
        pace.isClientsTurn = true;
        const result = await read(wantedBytes).catch((cause: unknown) =>
          Promise.reject(dropped ?? brokenOff(cause)),
        );
        pace.isClientsTurn = false;
        if (dropped) throw dropped;
        const value: Uint8Array = result.value ?? NO_BYTES;
        done = result.done;
        lastBytes = value.length;
        leftBytes -= lastBytes;
        length += lastBytes;
        pace.moved(lastBytes);
        await lease.reserve(lastBytes - paidBytes);
        if (lastBytes > 0) parts.push(lastBytes < wantedBytes ? value.slice() : value);
        if (done) break;
      }
      const whole = parts.length === 1 ? (parts[0] as Uint8Array) : concat(parts.splice(0));
      // A body that was made in this Worker comes all at once.
      for (let at = 0; at < length; at += 2 * PIECE_BYTES) yield whole.subarray(at, at + 2 * PIECE_BYTES);
      lease.hold(-length);
    }
  } finally {
    pace.stop();
    reader.releaseLock();
  }
}

/** A client that is still sending when it is refused would see a broken connection, and not the reason. */
export async function discardBody({ body }: Request): Promise<void> {
  if (body === null || body.locked) return;
  const reader = body.getReader();
  const deadline = Date.now() + DISCARD_MS;
  let bytes = 0;
  let checked = 0;
  const timer = setInterval(() => {
    if (bytes === checked || Date.now() > deadline) void Promise.allSettled([reader.cancel()]);
    checked = bytes;
  }, DISCARD_PATIENCE_MS);
  while (bytes < DISCARD_BYTES) {
    // The refusal is the answer, whatever becomes of the rest of the body.
    const [read] = await Promise.allSettled([reader.read()]);
    if (read.status === "rejected" || read.value.done) break;
    bytes += read.value.value.length;
  }
  clearInterval(timer);
}
