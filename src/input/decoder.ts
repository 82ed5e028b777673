// The one decoder of what people send, for the HTTP API and the command line alike.
import { atLine } from "../base/errors.ts";
import { CsvSplitter } from "./csv-splitter.ts";
import { JsonSplitter } from "./json-splitter.ts";
import type { InputOptions } from "./options.ts";
import type { Source, Splitter } from "./source.ts";
import { TextReader } from "./text.ts";

export { INPUT_FIELDS, type InputOptions } from "./options.ts";
export type Format = NonNullable<InputOptions["format"]>;

const FORMATS: Record<string, Format> = {
  "application/x-ndjson": "ndjson",
  "application/ndjson": "ndjson",
  "application/jsonl": "ndjson",
  ndjson: "ndjson",
  jsonl: "ndjson",
  "text/csv": "csv",
  "application/csv": "csv",
  // What browsers on Windows call a .csv file.
  "application/vnd.ms-excel": "csv",
  csv: "csv",
  "text/tab-separated-values": "tsv",
  "text/tsv": "tsv",
  tsv: "tsv",
  tab: "tsv",
};

/** The format that a media type, or a file's extension, stands for. */
export function formatOf(name: string): Format {
  const lower = name.toLowerCase();
  return Object.hasOwn(FORMATS, lower) ? (FORMATS[lower] as Format) : "json";
}

/** Whether a format gives a spreadsheet's rows, which the model has yet to turn into records. */
export function givesRows(format: Format | undefined): boolean {
  return format === "rows" || format === "csv" || format === "tsv";
}

/** Turns bytes, in pieces of any size, into JSON texts. */
export class Decoder {
  readonly #reader: TextReader;
  readonly #splitter: Splitter;

  constructor(options: InputOptions, maxRecords: number = Number.POSITIVE_INFINITY) {
    const { format = "json", charset } = options;
    this.#reader = new TextReader(charset);
    this.#splitter =
      format === "csv" || format === "tsv"
        ? new CsvSplitter(options, maxRecords)
        : new JsonSplitter(format !== "json", maxRecords);
  }

  /**
   * Adds the records that are now complete to `into`. If it throws, all that it has given lie before the
   * fault. CSV gives none until it has seen enough rows to know its columns.
   */
  push(bytes: Uint8Array, last: boolean, into: Source = { texts: [], lines: [] }): Source {
    const { text, fault } = this.#reader.read(bytes, last);
    this.#splitter.push(text, last && !fault, into);
    if (fault) throw atLine(fault, this.#splitter.line);
    return into;
  }
}
