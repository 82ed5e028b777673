// Snappy, a word at a time. The libraries go byte by byte, which made them most of a flush and of a cold scan.
import { keepShape, viewOf } from "../../../contract/index.ts";

/** A page's buffer goes on for this long, so that it can be written and read a word at a time. */
export const SLACK_BYTES = 16;

/** Undoes Snappy. `input` has passed its checksum, and so is trusted. */
export function uncompress(input: Uint8Array, length: number): Uint8Array {
  const output = new Uint8Array(length + SLACK_BYTES);
  const source = viewOf(input);
  const target = viewOf(output);
  const end = input.length;
  let at = 0;
  let to = 0;
  while (source.getUint8(at++) >= 0x80);
  while (at < end) {
    const tag = source.getUint8(at++);
    const kind = tag & 3;
    let size = (tag >>> 2) + 1;
    if (kind === 0) {
      if (size > 60) {
        const width = size - 60;
        size = 1;
        for (let place = 0; place < width; place++) size += source.getUint8(at++) << (8 * place);
      }
      if (size > 64 || at + size + 4 > end) output.set(input.subarray(at, at + size), to);
      else
        for (let done = 0; done < size; done += 4)
          target.setInt32(to + done, source.getInt32(at + done, true), true);
      at += size;
    } else {
      let back: number;
      if (kind === 1) {
        size = ((tag >>> 2) & 7) + 4;
        back = ((tag >>> 5) << 8) | source.getUint8(at);
      } else back = kind === 2 ? source.getUint16(at, true) : source.getInt32(at, true);
      at += kind === 3 ? 4 : kind;
      const from = to - back;
      if (back < 4) for (let done = 0; done < size; done++) output[to + done] = output[from + done] as number;
      else
        for (let done = 0; done < size; done += 4)
          target.setInt32(to + done, target.getInt32(from + done, true), true);
    }
    to += size;
  }
  return output.subarray(0, length);
}

const BLOCK_BYTES = 65_536;
const HASH_BITS = 13;
/** After a block that shrinks by less than this, some are copied as they are, which is many times as fast. */
const LEAST_GAIN = 1 / 16;
const UNTRIED_BLOCKS = 7;

class Output {
  readonly bytes: Uint8Array;
  at = 0;

  constructor(inputLength: number) {
    this.bytes = new Uint8Array(32 + inputLength + Math.ceil(inputLength / 6));
    let rest = inputLength;
    for (; rest >= 0x80; rest >>>= 7) this.bytes[this.at++] = rest | 0x80;
    this.bytes[this.at++] = rest;
  }

  literal(input: Uint8Array, from: number, to: number): void {
    const { bytes } = this;
    const less = to - from - 1;
    let { at } = this;
    if (less < 60) {
      bytes[at++] = less << 2;
      for (let next = from; next < to; next++) bytes[at++] = input[next] as number;
    } else {
      bytes[at++] = 61 << 2;
      bytes[at++] = less;
      bytes[at++] = less >>> 8;
      bytes.set(input.subarray(from, to), at);
      at += to - from;
    }
    this.at = at;
  }

  copy(back: number, length: number): void {
    const { bytes } = this;
    let { at } = this;
    if (length < 12 && back < 2048) {
      bytes[at++] = 1 | ((length - 4) << 2) | ((back >>> 8) << 5);
      bytes[at++] = back;
    } else {
      for (let rest = length; rest > 0; rest -= 64) {
        bytes[at++] = 2 | ((Math.min(rest, 64) - 1) << 2);
        bytes[at++] = back;
        bytes[at++] = back >>> 8;
      }
    }
    this.at = at;
  }
}

keepShape(new Output(0));

function compressBlock(block: Uint8Array, output: Output): void {
  const view = viewOf(block);
  const end = block.length;
  const bits = Math.max(1, Math.min(HASH_BITS, 32 - Math.clz32(end)));
  const seenAt = new Uint16Array(1 << bits);
  let written = 0;
  // The longer nothing has matched, the longer the steps, so that what cannot be compressed passes quickly.
  for (let at = 1, misses = 32; at + 4 <= end; ) {
    const word = view.getInt32(at, true);
    const hash = Math.imul(word, 0x9e3779b1) >>> (32 - bits);
    const earlier = seenAt[hash] as number;
    seenAt[hash] = at;
    if (view.getInt32(earlier, true) !== word) {
      at += misses++ >>> 5;
      continue;
    }
    let length = 4;
    while (at + length < end && block[at + length] === block[earlier + length]) length++;
    if (written < at) output.literal(block, written, at);
    output.copy(at - earlier, length);
    at += length;
    written = at;
    misses = 32;
  }
  if (written < end) output.literal(block, written, end);
}

export function compress(input: Uint8Array): Uint8Array {
  const output = new Output(input.length);
  for (let at = 0, untried = 0; at < input.length; at += BLOCK_BYTES) {
    const block = input.subarray(at, at + BLOCK_BYTES);
    const before = output.at;
    if (untried-- > 0) output.literal(block, 0, block.length);
    else {
      compressBlock(block, output);
      if (output.at - before > block.length * (1 - LEAST_GAIN)) untried = UNTRIED_BLOCKS;
    }
  }
  return output.bytes.subarray(0, output.at);
}
