// The one decoder of what people send, for the HTTP API and the command line alike.
import { z } from "zod";
import type { FieldsOutput } from "../base/fields.ts";
import { JsonSplitter } from "./json-splitter.ts";
import type { Source, Splitter } from "./source.ts";
import { TextReader } from "./text.ts";

/** The parameters of `POST writes`, and the flags of `millrace write`, that say how to read the input. */
export const INPUT_FIELDS = {
  format: z
    .enum(["json", "ndjson", "rows"])
    .optional()
    .describe("Default: by media type or file name, else json. rows: NDJSON of a spreadsheet's rows"),
  charset: z.string().max(40).optional().describe("The text's encoding, where it has no byte-order mark"),
};

export type InputOptions = Partial<FieldsOutput<typeof INPUT_FIELDS>>;
export type Format = NonNullable<InputOptions["format"]>;

const FORMATS: Record<string, Format> = {
  "application/x-ndjson": "ndjson",
  "application/ndjson": "ndjson",
  "application/jsonl": "ndjson",
  ndjson: "ndjson",
  jsonl: "ndjson",
};

/** The format that a media type, or a file's extension, stands for. */
export function formatOf(name: string): Format {
  const lower = name.toLowerCase();
  return Object.hasOwn(FORMATS, lower) ? (FORMATS[lower] as Format) : "json";
}

/** Whether a format gives a spreadsheet's rows, which the model has yet to turn into records. */
export function givesRows(format: Format | undefined): boolean {
  return format === "rows";
}

/** Turns bytes, in pieces of any size, into JSON texts. */
export class Decoder {
  readonly #reader: TextReader;
  readonly #splitter: Splitter;

  constructor({ format = "json", charset }: InputOptions, maxRecords: number = Number.POSITIVE_INFINITY) {
    this.#reader = new TextReader(charset);
    this.#splitter = new JsonSplitter(format !== "json", maxRecords);
  }

  /** Adds the records that are now complete to `into`. If it throws, those before the fault are there. */
  push(bytes: Uint8Array, last: boolean, into: Source = { texts: [], lines: [] }): Source {
    this.#splitter.push(
      this.#reader.decode(bytes, last, () => this.#splitter.line),
      last,
      into,
    );
    return into;
  }
}
