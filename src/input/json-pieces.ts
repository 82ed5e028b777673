// Parses a large payload without making one string of it. One letter past Latin-1 makes that twice as large as its bytes.

import { fromUtf8 } from "../base/bytes.ts";
import { KiB } from "../base/limits.ts";
import { JsonBytes, UNSURE } from "./json-bytes.ts";

const PIECE_BYTES = 512 * KiB;
const OPEN = 0x5b;
const CLOSE = 0x5d;
const COMMA = 0x2c;

/**
 * As `JSON.parse`, for an array in UTF-8 whose long lists lie at most `depth` arrays further in. What has space
 * between the items of those, or is no JSON, is parsed whole.
 */
export function parseInPieces(bytes: Uint8Array, depth: number, pieceBytes: number = PIECE_BYTES): unknown {
  if (bytes.length > pieceBytes && bytes[0] === OPEN) {
    const [items, end] = arrayAt(new JsonBytes(bytes, false, []), 0, depth, pieceBytes);
    if (end === bytes.length) return items;
  }
  return JSON.parse(fromUtf8(bytes));
}

function arrayAt(
  json: JsonBytes,
  start: number,
  depth: number,
  pieceBytes: number,
): [unknown[], end: number] {
  const { bytes } = json;
  const items: unknown[] = [];
  if (bytes[start + 1] === CLOSE) return [items, start + 2];
  /** Where the items begin that are not parsed yet. */
  let from = start + 1;
  const parseTo = (to: number): void => {
    if (to > from) for (const item of JSON.parse(`[${fromUtf8(bytes.subarray(from, to))}]`)) items.push(item);
    from = to + 1;
  };
  for (let at = from; ; at++) {
    if (depth > 0 && bytes[at] === OPEN) {
      parseTo(at - 1);
      const [inner, end] = arrayAt(json, at, depth - 1, pieceBytes);
      items.push(inner);
      at = end;
      from = end + 1;
    } else at = json.value(at);
    if (bytes[at] !== COMMA && bytes[at] !== CLOSE) return [items, UNSURE];
    if (bytes[at] === CLOSE || at - from >= pieceBytes) parseTo(at);
    if (bytes[at] === CLOSE) return [items, at + 1];
  }
}
