// All that reading a spreadsheet takes, behind one name, so that a Worker whose models take none can leave it out.
import { hasCode, tooManyRecords } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { Row } from "./csv-reader.ts";
import type { InputOptions } from "./options.ts";
import { RowDecoder } from "./row-decoder.ts";
import { Sheet, type SheetEncoder, type SheetEncoding } from "./sheet.ts";
import { located } from "./source.ts";
import { Survey } from "./survey.ts";

/** A write that is being encoded. */
export interface Encoding {
  /** What it holds now, and what `finish` needs on top of that. */
  readonly sizeBytes: number;
  readonly finishBytes: number;
  finish(): { payload: Uint8Array; count: number };
}

/** Encodes the records that a model makes of rows. */
interface RowsEncoding extends Encoding {
  convert(row: string): string[];
  tryOut(row: string): string[];
  add(records: readonly string[], line: number): void;
}

/** What the write provides. */
interface Host {
  meter: { step(bytes: number, work: () => void, held: () => number): Promise<void> };
  store: {
    read(name: string, query: Record<string, never>, options: Record<string, never>): Promise<unknown>;
  };
  codec: { sheetEncoder?: SheetEncoding };
  /** Throws if rows that make this much JSON are too many for one write. */
  checkCharacters(count: number): void;
  untyped(options: InputOptions): RowsEncoding;
}

/** What the columns of a whole body hold. Undefined if it has no row. */
function surveyOf(
  pieces: readonly Uint8Array[],
  options: InputOptions,
): { sheet: Sheet; rows: number } | undefined {
  const survey = new Survey(options);
  let rows = 0;
  const add = (row: Row): void => {
    if (++rows > LIMITS.recordsPerWrite) throw tooManyRecords();
    survey.add(row);
  };
  const decoder = new RowDecoder(options, options.format === "sheet" ? undefined : add);
  for (const [at, piece] of pieces.entries()) decoder.push(piece, at === pieces.length - 1);
  const heading = decoder.heading(survey);
  return heading && { sheet: new Sheet(heading, options), rows };
}

/** The encoder of a model whose columns have types. */
async function typedEncoder(host: Host, sheet: Sheet, rows: number): Promise<SheetEncoder | undefined> {
  const read = (name: string): Promise<unknown> =>
    host.store.read(name, {}, {}).catch((error: unknown) => {
      if (!hasCode(error, "not_found")) throw error;
    });
  if (host.codec.sheetEncoder) return host.codec.sheetEncoder(sheet, read);
  host.checkCharacters(rows * sheet.columns.reduce((sum, { name }) => sum + name.length, 0));
  return undefined;
}

type Sink = [Encoding, (row: Row) => void];

function typedSink(encoder: SheetEncoder, lines: number[]): Sink {
  const encoding = {
    get sizeBytes() {
      return encoder.sizeBytes;
    },
    get finishBytes() {
      return encoder.sizeBytes;
    },
    finish: () => ({ payload: encoder.finish(), count: lines.length }),
  };
  const add = (row: Row): void => {
    if (lines.push(row.line) > LIMITS.recordsPerWrite) throw tooManyRecords();
    encoder.add(row);
  };
  return [encoding, add];
}

function untypedSink(rows: RowsEncoding, sheet: Sheet): Sink {
  sheet.settle();
  return [rows, (row) => rows.add(sheet.toRecords(row, rows.convert, rows.tryOut), row.line)];
}

export const sheetReader = {
  /**
   * Reads a body twice: first to learn what the columns hold, and then to encode the rows. It empties `pieces`, and
   * adds the line of each record's row to `lines`. Undefined if there is no record.
   */
  async encode(
    pieces: Uint8Array[],
    options: InputOptions,
    lines: number[],
    host: Host,
  ): Promise<Encoding | undefined> {
    const { sheet, rows = 0 } = surveyOf(pieces, options) ?? {};
    if (!sheet) return undefined;
    const typed = await typedEncoder(host, sheet, rows);
    const [encoding, add] = typed ? typedSink(typed, lines) : untypedSink(host.untyped(sheet.options), sheet);
    const decoder = new RowDecoder(options, (row) => {
      try {
        add(row);
      } catch (error) {
        throw located(error, row.line);
      }
    });
    let bytes = pieces.reduce((sum, { length }) => sum + length, 0);
    // The decoder keeps the start of the text, or an unfinished row.
    const keptBytes = Math.min(bytes, LIMITS.recordBytes);
    const held = (): number => bytes + keptBytes + encoding.sizeBytes;
    while (pieces.length > 0) {
      const piece = pieces.shift() as Uint8Array;
      bytes -= piece.length;
      await host.meter.step(piece.length, () => decoder.push(piece, pieces.length === 0), held);
    }
    return lines.length > 0 ? encoding : undefined;
  },
};

export type SheetReader = typeof sheetReader;
