// Sorts the cells of a body into their columns without decoding it.
import { bufferOf, type JsonBytes, KiB, MillraceError, Page, UNSURE } from "../../contract/index.ts";
import { NamedColumns } from "./named-columns.ts";
import { PayloadWriter } from "./payload.ts";

const OPEN = 0x7b;
const CLOSE = 0x7d;
const COMMA = 0x2c;
/** Sparse rows, and nested values with many quotes, outgrow their body. Those are counted a piece at a time. */
const SLACK_BYTES = 128 * KiB;
/** A longer member takes memory to encode, for which the text's reader finds room first. */
const MEMBER_BYTES = 64 * KiB;

export function encodeBodyRows(json: JsonBytes): Uint8Array | undefined {
  const { bytes } = json;
  const [body, buffer] = [new Page(bytes), bufferOf(bytes)];
  const writer = new PayloadWriter();
  const columns = new NamedColumns(writer);
  const { expected } = columns;

  function member(start: number, place: number): number {
    let spelling = expected[place];
    let nameEnd = spelling === undefined ? UNSURE : json.exactly(start, spelling.quoted);
    if (spelling === undefined || nameEnd === UNSURE) {
      nameEnd = json.string(start);
      if (nameEnd === UNSURE || nameEnd - start > MEMBER_BYTES) return UNSURE;
      const column = columns.of(JSON.parse(buffer.toString("utf8", start, nameEnd)));
      // A character for each byte, to be compared with the bytes of the next row.
      spelling = { quoted: buffer.toString("latin1", start, nameEnd), column };
      expected[place] = spelling;
    }
    const valueAt = json.colon(nameEnd);
    const end = json.value(valueAt, 1);
    if (end === UNSURE || end - start > MEMBER_BYTES || spelling.column.length > writer.count) return UNSURE;
    writer.addCellBytes(spelling.column, body, valueAt, end);
    return writer.sizeBytes > bytes.length + SLACK_BYTES ? UNSURE : json.space(end);
  }

  function row(start: number): number {
    let at = json.past(start, OPEN);
    if (at !== UNSURE && bytes[at] !== CLOSE) at = member(at, 0);
    for (let place = 1; at !== UNSURE && bytes[at] !== CLOSE; place++)
      at = member(json.past(at, COMMA), place);
    if (at === UNSURE) return UNSURE;
    writer.endRow();
    return at + 1;
  }

  try {
    return json.eachRecord(row) ? writer.finish() : undefined;
  } catch (error) {
    // The text's reader finds it again, unless a fault that goes before it lies further on.
    if (error instanceof MillraceError) return undefined;
    throw error;
  }
}
