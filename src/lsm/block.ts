// count (u32), then a column each of: key length (u16), value length (u32), kind (u8), epoch (f64),
// keys, values. Columns compress well, and all the keys become one string in one call.
import { bufferOf, NO_BYTES, viewOf } from "../base/bytes.ts";
import { assert } from "../base/errors.ts";
import type { Entry } from "./entry.ts";

export const ENTRY_HEADER_BYTES = 15;

/** The result lies in `scratch`, if it fits. */
export function encodeBlock(entries: readonly Entry[], scratch: Uint8Array = NO_BYTES): Uint8Array {
  const count = entries.length;
  let keys = "";
  let valueBytes = 0;
  for (const { key, value } of entries) {
    keys += key;
    valueBytes += value.length;
  }
  const keysAt = 4 + count * ENTRY_HEADER_BYTES;
  const length = keysAt + keys.length + valueBytes;
  const block = length <= scratch.length ? scratch.subarray(0, length) : new Uint8Array(length);
  const view = viewOf(block);
  view.setUint32(0, count, true);
  bufferOf(block).write(keys, keysAt, "latin1");
  let valueAt = keysAt + keys.length;
  for (let i = 0; i < count; i++) {
    const { key, kind, epoch, value } = entries[i] as Entry;
    assert(key.length <= 0xffff, "a key has at most 65,535 bytes");
    view.setUint16(4 + i * 2, key.length, true);
    view.setUint32(4 + count * 2 + i * 4, value.length, true);
    view.setUint8(4 + count * 6 + i, kind);
    view.setFloat64(4 + count * 7 + i * 8, epoch, true);
    block.set(value, valueAt);
    valueAt += value.length;
  }
  return block;
}

/** The values share the memory of `block`, which the caller has checked against its checksum. */
export function decodeBlock(block: Uint8Array): Entry[] {
  const view = viewOf(block);
  const count = view.getUint32(0, true);
  const keysAt = 4 + count * ENTRY_HEADER_BYTES;
  let valueAt = keysAt;
  for (let i = 0; i < count; i++) valueAt += view.getUint16(4 + i * 2, true);
  const keys = bufferOf(block).toString("latin1", keysAt, valueAt);
  const { buffer, byteOffset } = block;
  const entries: Entry[] = [];
  for (let i = 0, keyAt = 0; i < count; i++) {
    const keyEnd = keyAt + view.getUint16(4 + i * 2, true);
    const valueLength = view.getUint32(4 + count * 2 + i * 4, true);
    entries.push({
      key: keys.slice(keyAt, keyEnd),
      kind: view.getUint8(4 + count * 6 + i) as Entry["kind"],
      epoch: view.getFloat64(4 + count * 7 + i * 8, true),
      value: new Uint8Array(buffer, byteOffset + valueAt, valueLength),
    });
    keyAt = keyEnd;
    valueAt += valueLength;
  }
  assert(valueAt === block.length, "a block's lengths add up");
  return entries;
}
