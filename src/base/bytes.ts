import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { corrupt } from "./errors.ts";

export { concat, fromUtf8, NO_BYTES, utf8 } from "./portable-bytes.ts";

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** The same memory, with Buffer's encodings. */
export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** It takes the URL-safe alphabet too. */
export function fromBase64(text: string): Buffer {
  return Buffer.from(text, "base64");
}

export function utf8Length(text: string): number {
  return Buffer.byteLength(text);
}

export function uint32(value: number): Uint8Array {
  return Uint8Array.of(value, value >>> 8, value >>> 16, value >>> 24);
}

/**
 * Frames `parts` as: version (1 byte), body, CRC-32 of both (4 bytes, little-endian).
 * `position` seeds the checksum, so that intact bytes in the wrong place fail it too.
 */
export function seal(version: number, parts: readonly Uint8Array[], position = 0): Uint8Array {
  return sealInto(new Uint8Array(sealedBytes(parts)), version, parts, position);
}

export function sealedBytes(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, { length }) => sum + length, 5);
}

/** As `seal`, in place. `sealed` has the length that `sealedBytes` gives. */
export function sealInto(
  sealed: Uint8Array,
  version: number,
  parts: readonly Uint8Array[],
  position: number,
): Uint8Array {
  sealed[0] = version;
  let end = 1;
  for (const part of parts) {
    sealed.set(part, end);
    end += part.length;
  }
  sealed.set(uint32(crc32(sealed.subarray(0, end), position >>> 0)), end);
  return sealed;
}

/** Returns the body of what `seal` made, or throws an error that names `object`. */
export function unseal(version: number, sealed: Uint8Array, object: string, position = 0): Uint8Array {
  const end = sealed.length - 4;
  if (end < 1) throw corrupt(object, "it is cut short");
  if (crc32(sealed.subarray(0, end), position >>> 0) !== viewOf(sealed).getUint32(end, true)) {
    throw corrupt(object, "its checksum does not match");
  }
  if (sealed[0] !== version) {
    throw corrupt(object, `it has format version ${sealed[0]}, and this release reads ${version}`);
  }
  return sealed.subarray(1, end);
}

/** FNV-1a over the code units, with a final mix. Stored Bloom filters and receipts depend on it. */
export function hash32(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) >>> 0;
}
