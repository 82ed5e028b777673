import { fromUtf8 } from "../../contract/index.ts";

/** Ends each record. No JSON text holds it, whereas a line break can be part of one. */
export const TERMINATOR = "\x1e";
export const TERMINATOR_BYTE = 0x1e;
export const HASH_BYTES = 16;

export type Kind = "entries" | "hashes";

/** Consecutive entries of one write, or their hashes. Memory and files both hold these. */
export interface Chunk {
  /** It holds the offsets from `from`, up to and without `to`. */
  from: number;
  to: number;
  epoch: number;
  /** The time of the write, in Unix milliseconds. */
  at: number;
  body: Uint8Array;
}

/** The index after each terminator in `body`. */
export function recordEnds(body: Uint8Array): number[] {
  const ends: number[] = [];
  for (let at = 0; at < body.length; ) {
    at = body.indexOf(TERMINATOR_BYTE, at) + 1;
    if (at === 0) break;
    ends.push(at);
  }
  return ends;
}

export function textsOf(body: Uint8Array): string[] {
  const texts = fromUtf8(body).split(TERMINATOR);
  texts.pop();
  return texts;
}

/** Whether the body holds as many records or hashes as the chunk has offsets. */
export function isWhole({ from, to, body }: Chunk, kind: Kind): boolean {
  return kind === "hashes"
    ? body.length === (to - from) * HASH_BYTES
    : body.at(-1) === TERMINATOR_BYTE && recordEnds(body).length === to - from;
}

/** The size of a chunk's records, as they were written. */
export function textBytesOf({ from, to, body }: Chunk): number {
  return body.length - (to - from);
}

/** What is left of a chunk of entries from `offset` on, which is below its `to`. */
export function chunkFrom(chunk: Chunk, offset: number): Chunk {
  if (offset <= chunk.from) return chunk;
  const body = chunk.body.subarray(recordEnds(chunk.body)[offset - chunk.from - 1]);
  return { ...chunk, from: offset, body };
}

/** The longest start of a chunk of entries that lies below `offset` and has at most `maxBytes` of records. */
export function chunkBefore(chunk: Chunk, offset: number, maxBytes: number): Chunk {
  if (chunk.to <= offset && textBytesOf(chunk) <= maxBytes) return chunk;
  const ends = recordEnds(chunk.body);
  const count = ends.findIndex((end, index) => chunk.from + index >= offset || end - (index + 1) > maxBytes);
  return { ...chunk, to: chunk.from + count, body: chunk.body.subarray(0, ends[count - 1] ?? 0) };
}
