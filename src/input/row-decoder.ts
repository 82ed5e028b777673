import type { Row } from "./csv-reader.ts";
import { CsvSplitter } from "./csv-splitter.ts";
import { Decoder } from "./decoder.ts";
import { JsonSplitter } from "./json-splitter.ts";
import type { InputOptions } from "./options.ts";
import { parseHeading, parseRow } from "./sheet-format.ts";
import type { Heading, Survey } from "./survey.ts";

/** One pass over a spreadsheet in the format `csv`, `tsv` or `sheet`: bytes in, and rows out. */
export class RowDecoder {
  readonly #decoder: Decoder;
  readonly #csv: CsvSplitter | undefined;
  #given: Heading | undefined;

  /** Without `emit`, it only finds the heading. */
  constructor(options: InputOptions, emit?: (row: Row) => void) {
    this.#csv = options.format === "sheet" ? undefined : new CsvSplitter(options, (row) => emit?.(row));
    const take = (text: string): void => {
      if (this.#given) emit?.(parseRow(text, this.#given));
      else this.#given = parseHeading(text);
    };
    this.#decoder = new Decoder(this.#csv ?? new JsonSplitter(true, Infinity, take), options.charset);
  }

  push(bytes: Uint8Array, last: boolean): void {
    this.#decoder.push(bytes, last);
  }

  /** After the last push: the heading that came with the rows, or else the survey's. Undefined for no input. */
  heading(survey: Survey): Heading | undefined {
    const layout = this.#csv?.layout;
    return layout ? survey.finish(layout) : this.#given;
  }
}
