// A write: version (u8), count (u32), each key's length (u16), each body's length (u32), the keys, the bodies.
// A plain record's body is its stored value, so the Coordinator makes no object of it.
// Any other's is the record as it was written.
import { Page } from "../../contract/index.ts";

export const WRITE_VERSION = 1;
export const HEAD_BYTES = 5;

interface EmptyWrite {
  page: Page;
  keysAt: number;
  bodiesAt: number;
  setLengths(index: number, keyLength: number, bodyLength: number): void;
}

/** A write that has only its head. */
export function startWrite(count: number, keyBytes: number, bodyBytes: number): EmptyWrite {
  const keysAt = HEAD_BYTES + 6 * count;
  const page = new Page(new Uint8Array(keysAt + keyBytes + bodyBytes));
  const { view } = page;
  view.setUint8(0, WRITE_VERSION);
  view.setUint32(1, count, true);
  return {
    page,
    keysAt,
    bodiesAt: keysAt + keyBytes,
    setLengths(index, keyLength, bodyLength) {
      view.setUint16(HEAD_BYTES + 2 * index, keyLength, true);
      view.setUint32(HEAD_BYTES + 2 * count + 4 * index, bodyLength, true);
    },
  };
}
