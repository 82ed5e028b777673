import * as z from "zod";
import {
  type Codec,
  type Encoder,
  endOfValue,
  invalidRecord,
  type JsonObject,
  keepShape,
  skipSpace,
  validValueAt,
} from "../../contract/index.ts";
import { encodeBodyRows } from "./body-rows.ts";
import { NamedColumns } from "./named-columns.ts";
import { type Batch, cellText, decode, PayloadWriter } from "./payload.ts";
import { isWithinLimit } from "./row-size.ts";
import { sheetEncoder } from "./sheet.ts";

// The codec works from the source text, so there is no need to copy or walk the row.
export const record = z
  .custom<JsonObject>((row) => typeof row === "object" && row !== null && !Array.isArray(row), {
    error: "a row is a JSON object",
  })
  .meta({ type: "object" });

class RowEncoder implements Encoder<JsonObject> {
  readonly #writer = new PayloadWriter();
  readonly #columns = new NamedColumns(this.#writer);

  readonly undecoded = { schema: record, encode: encodeBodyRows };
  readonly unparsed = {
    schema: record,
    prove: validValueAt,
    add: (text: string): boolean => {
      if (text[0] === "{") this.add({}, text);
      return text[0] === "{";
    },
  };

  add(_: JsonObject, text: string): void {
    const writer = this.#writer;
    const { expected } = this.#columns;
    const isWellFormed = text.isWellFormed();
    let at = skipSpace(text, text.indexOf("{") + 1);
    for (let place = 0; text[at] === '"'; place++) {
      let spelling = expected[place];
      if (spelling === undefined || !text.startsWith(spelling.quoted, at)) {
        const quoted = text.slice(at, endOfValue(text, at));
        spelling = { quoted, column: this.#columns.of(JSON.parse(quoted)) };
        expected[place] = spelling;
      }
      const { quoted, column } = spelling;
      const start = skipSpace(text, skipSpace(text, at + quoted.length) + 1);
      const end = endOfValue(text, start);
      if (column.length > writer.count)
        throw invalidRecord(writer.count, JSON.parse(quoted), "is given twice; column names ignore case");
      if (!isWellFormed && !text.slice(start, end).isWellFormed())
        throw invalidRecord(writer.count, column.name, "holds a lone surrogate");
      writer.addCell(column, text, start, end);
      at = skipSpace(text, skipSpace(text, end) + 1);
    }
    writer.endRow();
  }

  get sizeBytes(): number {
    return this.#writer.sizeBytes;
  }

  finish(): Uint8Array {
    return this.#writer.finish();
  }
}

keepShape(new RowEncoder());

export const codec: Codec<JsonObject, Batch> = {
  encode(records, texts) {
    const encoder = new RowEncoder();
    for (const [index, text] of texts.entries()) encoder.add(records[index] as JsonObject, text);
    return encoder.finish();
  },
  encoder: () => new RowEncoder(),
  sheetEncoder,
  isWithinLimit,
  decode,
  export(payload) {
    const { count, columns } = decode(payload);
    return Array.from({ length: count }, (_, index) => {
      const given = columns.filter(([, first, cells]) => index === first || (cells[index] ?? null) !== null);
      return `{${given.map(([name, , cells]) => `${JSON.stringify(name)}:${cellText(cells[index] ?? null)}`)}}`;
    });
  },
};
