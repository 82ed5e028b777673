import * as z from "zod";
import {
  type Codec,
  type Encoder,
  endOfValue,
  invalidRecord,
  type JsonObject,
  skipSpace,
  validValueAt,
} from "../../contract/index.ts";
import { fold } from "../../sql/table.ts";
import { excerpt } from "../../sql/values.ts";
import { type Batch, cellText, decode, type Gathered, PayloadWriter } from "./payload.ts";
import { isWithinLimit } from "./row-size.ts";
import { faultOfName, MAX_COLUMNS } from "./schema.ts";
import { sheetEncoder } from "./sheet.ts";

// The codec works from the source text, so there is no need to copy or walk the row.
export const record = z
  .custom<JsonObject>((row) => typeof row === "object" && row !== null && !Array.isArray(row), {
    error: "a row is a JSON object",
  })
  .meta({ type: "object" });

/** A member's name as it was written, with its quotes. */
interface Spelling {
  quoted: string;
  column: Gathered;
}

class RowEncoder implements Encoder<JsonObject> {
  readonly #writer = new PayloadWriter();
  readonly #columns = new Map<string, Gathered>();
  /** The names of the row before, in its order, which the next most likely shares. */
  readonly #expected: Spelling[] = [];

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
    const isWellFormed = text.isWellFormed();
    let at = skipSpace(text, text.indexOf("{") + 1);
    for (let place = 0; text[at] === '"'; place++) {
      let spelling = this.#expected[place];
      if (spelling === undefined || !text.startsWith(spelling.quoted, at)) {
        spelling = this.#spellingOf(text.slice(at, endOfValue(text, at)));
        this.#expected[place] = spelling;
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

  #spellingOf(quoted: string): Spelling {
    const name: string = JSON.parse(quoted);
    const known = this.#columns.get(fold(name));
    if (known?.name === name) return { quoted, column: known };
    const fault = faultOfName(name);
    if (fault) throw invalidRecord(this.#writer.count, excerpt(name), fault);
    if (!known && this.#columns.size === MAX_COLUMNS)
      throw invalidRecord(this.#writer.count, name, `a table has at most ${MAX_COLUMNS} columns`);
    const column = known ?? this.#writer.addColumn(name);
    this.#columns.set(fold(name), column);
    return { quoted, column };
  }
}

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
