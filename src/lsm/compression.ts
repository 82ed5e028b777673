// A block as it is stored. Some releases of workerd cannot make a Zstandard frame of 40 KiB or more, and cannot
// read one that holds exactly 40 KiB or a double of that, unless more input follows it.
import { constants, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import { concat, uint32, unseal, viewOf } from "../base/bytes.ts";
import { KiB } from "../base/limits.ts";

const ONE_FRAME = 1;
const FRAMES = 2;
const FRAME_BYTES = 40_000;
const SKIPPABLE_FRAME = Uint8Array.of(0x50, 0x2a, 0x4d, 0x18, 0, 0, 0, 0);
const CHUNKS = { chunkSize: 40 * KiB };
const FAST = { ...CHUNKS, params: { [constants.ZSTD_c_compressionLevel]: 1 } };

/** The version and the parts of its body, for `seal`. */
export function compressBlock(block: Uint8Array): [version: number, parts: Uint8Array[]] {
  if (block.length <= FRAME_BYTES) return [ONE_FRAME, [zstdCompressSync(block, FAST)]];
  const parts: Uint8Array[] = [];
  for (let at = 0; at < block.length; at += FRAME_BYTES) {
    const frame = zstdCompressSync(block.subarray(at, at + FRAME_BYTES), FAST);
    parts.push(uint32(frame.length), frame);
  }
  return [FRAMES, parts];
}

/** The first release made frames of any size. A second failure is not of this kind, and is thrown. */
function decompressAnySize(frame: Uint8Array): Uint8Array {
  try {
    return zstdDecompressSync(frame, CHUNKS);
  } catch {
    return zstdDecompressSync(concat([frame, SKIPPABLE_FRAME]), CHUNKS);
  }
}

export function unsealBlock(sealed: Uint8Array, offset: number, object: string): Uint8Array {
  const version = sealed[0] === ONE_FRAME ? ONE_FRAME : FRAMES;
  const body = unseal(version, sealed, object, offset);
  if (version === ONE_FRAME) {
    const { buffer, byteOffset, length } = decompressAnySize(body);
    // Not a Buffer, whose `slice` makes no copy.
    return new Uint8Array(buffer, byteOffset, length);
  }
  const parts: Uint8Array[] = [];
  for (let at = 0; at < body.length; ) {
    const end = at + 4 + viewOf(body).getUint32(at, true);
    parts.push(zstdDecompressSync(body.subarray(at + 4, end), CHUNKS));
    at = end;
  }
  return concat(parts);
}
