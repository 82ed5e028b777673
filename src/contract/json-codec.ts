import { concat, utf8 } from "../base/bytes.ts";
import { corrupt } from "../base/errors.ts";
import { parseInPieces } from "../input/json-pieces.ts";
import { sheetReader } from "../input/sheet-reader.ts";
import type { Codec } from "./model.ts";

const VERSION = 1;
const PART_CHARACTERS = 65_536;

function decode<Record>(payload: Uint8Array): Record[] {
  const [version, records] = parseInPieces(payload, 1) as [number, Record[]];
  if (version !== VERSION) throw corrupt("a logged write", `it has format version ${version}`);
  return records;
}

/**
 * The codec for a model whose checked records are plain JSON.
 *
 * @example
 * defineModel({ record, codec: jsonCodec<Score>(), … });
 */
export function jsonCodec<Record>(): Codec<Record, Record[]> {
  return {
    encode: (records) => utf8(JSON.stringify([VERSION, records])),
    encoder() {
      const parts = [utf8(`[${VERSION},[`)];
      let [pending, separator] = ["", ""];
      return {
        add(record) {
          pending += separator + (JSON.stringify(record) ?? "null");
          separator = ",";
          if (pending.length < PART_CHARACTERS) return;
          parts.push(utf8(pending));
          pending = "";
        },
        finish: () => concat([...parts, utf8(`${pending}]]`)]),
      };
    },
    sheetReader,
    decode,
    export: (payload) => decode(payload).map((record) => JSON.stringify(record)),
  };
}
