// Snappy's block format. The libraries for it are CommonJS, or take a block that is cut short for whole.
import { MillraceError, viewOf } from "../../../contract/index.ts";
import { ByteWriter } from "../bytes.ts";

const MAX_COPY = 64;
const MAX_OFFSET = 0xffff;
const HASH_BITS = 14;

function damaged(reason: string): never {
  throw new MillraceError("invalid_request", `the body is not in snappy's block format: ${reason}`);
}

function numberAt(block: Uint8Array, at: number, bytes: number): number {
  if (at + bytes > block.length) damaged("it is cut short");
  let value = 0;
  for (let place = bytes - 1; place >= 0; place--) value = value * 256 + (block[at + place] as number);
  return value;
}

/** The length that a block states, and where its content starts. */
export function headerOf(block: Uint8Array, maxBytes: number): { length: number; at: number } {
  let [length, at] = [0, 0];
  for (let byte = 0x80; byte >= 0x80; at++) {
    if (at === 5) damaged("its length is not a number");
    byte = numberAt(block, at, 1);
    length += (byte & 0x7f) * 2 ** (7 * at);
  }
  if (length <= maxBytes) return { length, at };
  throw new MillraceError(
    "too_large",
    `a body has at most ${maxBytes} bytes, after decompression; send less at once`,
  );
}

export function uncompress(block: Uint8Array, maxBytes: number): Uint8Array {
  let { length: stated, at } = headerOf(block, maxBytes);
  // Copies go four bytes at a time, and may run over their end.
  const output = new Uint8Array(stated + 4);
  const words = viewOf(output);
  let filled = 0;
  while (at < block.length) {
    const tag = block[at++] as number;
    const kind = tag & 3;
    const upper = tag >>> 2;
    const extra = kind === 0 ? Math.max(0, upper - 59) : kind === 3 ? 4 : kind;
    const number = numberAt(block, at, extra);
    at += extra;
    const length = kind === 1 ? (upper & 7) + 4 : 1 + (kind === 0 && extra > 0 ? number : upper);
    const end = filled + length;
    if (end > stated) damaged("it is longer than it states");
    if (kind === 0) {
      if (at + length > block.length) damaged("it is cut short");
      if (length > MAX_COPY) output.set(block.subarray(at, at + length), filled);
      else for (let place = 0; place < length; place++) output[filled + place] = block[at + place] as number;
      at += length;
    } else {
      const offset = kind === 1 ? (upper >>> 3) * 256 + number : number;
      if (offset === 0 || offset > filled) damaged("a copy starts before the data");
      if (offset >= 4)
        for (; filled < end; filled += 4) words.setInt32(filled, words.getInt32(filled - offset, true), true);
      else for (; filled < end; filled++) output[filled] = output[filled - offset] as number;
    }
    filled = end;
  }
  return filled === stated ? output.subarray(0, stated) : damaged("it is cut short");
}

export function compress(plain: Uint8Array): Uint8Array {
  const writer = new ByteWriter(64 + (plain.length >> 1));
  const words = viewOf(plain);
  /** Where four bytes of each hash were last seen. */
  const seen = new Int32Array(2 ** HASH_BITS);
  let written = 0;
  const literalUpTo = (end: number): void => {
    if (end === written) return;
    const code = end - written - 1;
    writer.byte((code < 60 ? code : 63) << 2);
    if (code >= 60) writer.word(code);
    if (code >= MAX_COPY) writer.append(plain.subarray(written, end));
    else for (let at = written; at < end; at++) writer.byte(plain[at] as number);
  };
  writer.unsigned(plain.length);
  for (let at = 1; at + 4 <= plain.length; ) {
    const word = words.getInt32(at, true);
    const slot = Math.imul(word, 0x1e35a7bd) >>> (32 - HASH_BITS);
    const from = seen[slot] as number;
    seen[slot] = at;
    if (at - from > MAX_OFFSET || words.getInt32(from, true) !== word) {
      at++;
      continue;
    }
    let length = 4;
    while (length < MAX_COPY && at + length < plain.length && plain[from + length] === plain[at + length])
      length++;
    literalUpTo(at);
    writer.byte(((length - 1) << 2) | 2);
    writer.byte(at - from);
    writer.byte((at - from) >>> 8);
    written = at += length;
  }
  literalUpTo(plain.length);
  return writer.written;
}
