// A file of any size as a run of items, and each item as the line that is sent for it.

import { invalidRequest, MillraceError, messageOf } from "../base/errors.ts";
import { memberText, oneLine } from "../base/json-text.ts";
import { NO_BYTES } from "../base/portable-bytes.ts";
import type { Row } from "./csv-reader.ts";
import { Decoder, type InputOptions, isCsv } from "./decoder.ts";
import { JsonSplitter } from "./json-splitter.ts";
import { comparable, quoted } from "./options.ts";
import { RowDecoder } from "./row-decoder.ts";
import { Sheet } from "./sheet.ts";
import { headingText, rowText } from "./sheet-format.ts";
import { type Heading, Survey } from "./survey.ts";
import { validValueAt } from "./valid-json.ts";

export interface Chunked {
  /** From the start, inflated. */
  chunks(): AsyncIterable<Uint8Array>;
}

/** A JSON value as it was written, or a row's cells. */
export interface Item {
  written: string | string[];
  line: number;
  /** How many items start on its line before it. */
  place: number;
  /** It is known to be JSON. */
  isValid?: boolean | undefined;
}

/** What tells an item from another, wherever in the file it lies. */
export function contentOf({ written }: Item): string {
  return `${typeof written === "string" ? written : JSON.stringify(written)}\n`;
}

/** How items are sent. */
export interface Wire {
  format: InputOptions["format"];
  /** The first line of every batch. If there is one, the server's errors name the lines of the file. */
  heading?: string;
  lineOf(item: Item): string;
}

/** The items that each chunk completes. Those before a fault in the input come before its error. */
export async function* itemsIn(input: Chunked, options: InputOptions): AsyncGenerator<Item[]> {
  const items: Item[] = [];
  let last: Item | undefined;
  const add = (written: Item["written"], line: number, isValid?: boolean): void => {
    last = { written, line, place: line === last?.line ? last.place + 1 : 0, isValid };
    items.push(last);
  };
  const decoder = isCsv(options.format)
    ? new RowDecoder(options, ({ cells, line }) => add(cells, line))
    : new Decoder(new JsonSplitter(options.format !== "json", Infinity, add, validValueAt), options.charset);
  try {
    for await (const chunk of input.chunks()) {
      decoder.push(chunk, false);
      yield items.splice(0);
    }
    decoder.push(NO_BYTES, true);
  } catch (error) {
    yield items;
    throw error;
  }
  yield items;
}

/** Reads all of a spreadsheet, to learn what its columns hold. */
export async function surveyOf(
  input: Chunked,
  options: InputOptions,
  fromLine: number,
  progress: () => void,
): Promise<Heading | undefined> {
  const survey = new Survey(options, fromLine);
  const decoder = new RowDecoder(options, (row) => survey.add(row));
  for await (const chunk of input.chunks()) {
    decoder.push(chunk, false);
    progress();
  }
  decoder.push(NO_BYTES, true);
  return decoder.heading(survey);
}

function keyed(text: string, member: string): string {
  const key = text.startsWith("{") ? memberText(text, member) : undefined;
  if (key === undefined || !/^["\d-]/.test(key))
    throw new MillraceError("invalid_record", `has no text or number "${member}" to be its key`);
  return `{"key":${key.startsWith('"') ? key : `"${key}"`},"value":${text}}`;
}

const rowOf = ({ written, line }: Item): Row => ({ cells: written as string[], line });

/** `key` is the member or column that makes each item a kv record. */
export function wireFor(options: InputOptions, heading: Heading | undefined, key: string | undefined): Wire {
  if (heading && key === undefined)
    return { format: "sheet", heading: headingText(heading), lineOf: (item) => rowText(rowOf(item)) };
  if (heading && key !== undefined)
    return { format: undefined, lineOf: keyedRows(new Sheet(heading, options), key) };
  return {
    format: options.format === "rows" && key === undefined ? "rows" : undefined,
    lineOf({ written, line, isValid }) {
      // It is parsed here, so that a fault cannot run on into its neighbours.
      try {
        if (!isValid) JSON.parse(written as string);
      } catch (error) {
        const mayBeCsv = line === 1 && !/^[[{`]/.test(written as string);
        const hint = mayBeCsv ? "; for CSV, give format=csv" : "";
        throw new MillraceError("invalid_record", `is not JSON: ${messageOf(error)}${hint}`);
      }
      const text = oneLine(written as string);
      return key === undefined ? text : keyed(text, key);
    },
  };
}

/** A key is the cell as it was written, since that is what its owner will look for. */
function keyedRows(sheet: Sheet, key: string): Wire["lineOf"] {
  const names = sheet.columns.map(({ name }) => name);
  const at = names.findIndex((name) => comparable(name) === comparable(key));
  if (at === -1) {
    const detail = `--key names ${quoted(key)}; the columns are: ${names.join(", ")}`;
    throw invalidRequest(detail);
  }
  sheet.settle();
  return (item) => {
    const cell = item.written[sheet.places[at] as number];
    if (!cell) throw new MillraceError("invalid_record", `has no text or number "${key}" to be its key`);
    return `{"key":${JSON.stringify(cell)},"value":${sheet.toJson(rowOf(item))}}`;
  };
}
