// Encodes a body of nothing but keys and values, as most are, without decoding it.
import { copyBytes, type JsonBytes, LIMITS, Page, UNSURE } from "../../contract/index.ts";
import { PLAIN } from "./value.ts";
import { startWrite } from "./write-format.ts";

const OPEN = 0x7b;
const COMMA = 0x2c;

export function encodePlainBody(json: JsonBytes): Uint8Array | undefined {
  /** For each record: the start and length of its key, and of its value. */
  const spans: number[] = [];
  let [keyBytes, bodyBytes] = [0, 0];
  const isPlain = json.eachRecord((start) => {
    const keyAt = json.colon(json.exactly(json.past(start, OPEN), '"key"'));
    const keyEnd = json.string(keyAt);
    const keyLength = keyEnd - keyAt - 2;
    if (keyEnd === UNSURE || json.isEscaped || keyLength === 0 || keyLength > LIMITS.keyBytes) return UNSURE;
    const valueAt = json.colon(json.exactly(json.past(json.space(keyEnd), COMMA), '"value"'));
    const valueEnd = json.value(valueAt, 1);
    spans.push(keyAt + 1, keyLength, valueAt, valueEnd - valueAt);
    keyBytes += keyLength;
    bodyBytes += 1 + valueEnd - valueAt;
    return json.exactly(json.space(valueEnd), "}");
  });
  if (!isPlain) return undefined;

  const count = spans.length / 4;
  const write = startWrite(count, keyBytes, bodyBytes);
  const { page } = write;
  const body = new Page(json.bytes);
  for (let index = 0, { keysAt, bodiesAt } = write; index < count; index++) {
    const keyLength = spans[4 * index + 1] as number;
    const valueLength = spans[4 * index + 3] as number;
    write.setLengths(index, keyLength, 1 + valueLength);
    copyBytes(body, spans[4 * index] as number, keyLength, page, keysAt);
    page.bytes[bodiesAt] = PLAIN;
    copyBytes(body, spans[4 * index + 2] as number, valueLength, page, bodiesAt + 1);
    keysAt += keyLength;
    bodiesAt += 1 + valueLength;
  }
  return page.bytes;
}
