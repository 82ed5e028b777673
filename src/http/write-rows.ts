// A write whose body is the rows of a spreadsheet.
import { invalidRequest, MillraceError } from "../base/errors.ts";
import { MiB } from "../base/limits.ts";
import type { Model, Rows } from "../contract/model.ts";
import type { EncodedWrite } from "../contract/route.ts";
import { noRecord, WriteEncoder } from "../edge/encode.ts";
import type { Gateway } from "../edge/gateway.ts";
import type { InputOptions } from "../input/options.ts";
import type { Encoding, SheetReader } from "../input/sheet-reader.ts";
import type { Meter } from "./write-meter.ts";

/** A row repeats the columns' names, so a small file can make much JSON. */
const MAX_CHARACTERS = 24 * MiB;

function takesNoRows({ name }: Model): MillraceError {
  return invalidRequest(`the ${name} model takes JSON and NDJSON, not rows`);
}

function sheetReaderOf(model: Model): SheetReader {
  const reader = model.sheetReader ?? model.codec.sheetReader;
  if (reader) return reader;
  if (!model.rows) throw takesNoRows(model);
  const detail = `the ${model.name} model has rows but no reader of spreadsheets; wrap it in defineModel(), which adds one`;
  throw new MillraceError("internal", detail);
}

function checkCharacters(count: number): void {
  if (count <= MAX_CHARACTERS) return;
  const detail = `the rows of a write make at most ${MAX_CHARACTERS} characters of JSON; send fewer at once`;
  throw new MillraceError("too_large", detail);
}

/** Encodes the records that a model makes of rows. */
export class RowsEncoder implements Encoding {
  readonly #rows: Rows;
  readonly #query: Record<string, unknown>;
  readonly #lines: number[];
  readonly #encoder: WriteEncoder;
  #characters = 0;

  /** It adds the line of each record's row to `lines`. */
  constructor(model: Model, query: object, lines: number[]) {
    if (!model.rows) throw takesNoRows(model);
    this.#rows = model.rows;
    // A model may keep what it learns of a request under the identity of its query.
    this.#query = { ...query };
    this.#lines = lines;
    this.#encoder = new WriteEncoder(model);
  }

  get sizeBytes(): number {
    return this.#encoder.sizeBytes;
  }

  get finishBytes(): number {
    return this.#encoder.finishBytes;
  }

  readonly convert = (row: string): string[] => {
    this.#characters += row.length;
    checkCharacters(this.#characters);
    try {
      return this.#rows.toRecords(row, this.#query);
    } catch (error) {
      throw error instanceof SyntaxError ? new MillraceError("invalid_record", error.message) : error;
    }
  };

  /** As `convert`, but it leaves no trace. */
  readonly tryOut = (row: string): string[] => this.#rows.toRecords(row, { ...this.#query });

  add(records: readonly string[], line: number): void {
    for (const record of records) {
      this.#lines.push(line);
      this.#encoder.add(record, false);
    }
  }

  finish(): EncodedWrite {
    return this.#encoder.finish();
  }
}

export async function encodeSheet(
  gateway: Gateway,
  body: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
  options: InputOptions,
  meter: Meter,
  lines: number[],
): Promise<EncodedWrite> {
  const { model } = gateway;
  const { pieces } = await meter.gather(body);
  const encoding = await sheetReaderOf(model).encode(pieces, options, lines, {
    meter,
    store: gateway,
    codec: model.codec,
    checkCharacters,
    untyped: (given) => new RowsEncoder(model, given, lines),
  });
  if (!encoding) throw noRecord();
  return meter.finish(encoding);
}
