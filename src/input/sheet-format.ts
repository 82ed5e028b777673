// `format=sheet`: some rows of a spreadsheet that is sent in several writes, after the heading of all of it.
// Each is a line of JSON: first the heading, then `[line, cell, cell, …]` for each row.

import { invalidRequest, type MillraceError, messageOf } from "../base/errors.ts";
import { validate } from "../base/fields.ts";
import { anything, array, object, oneOf, string } from "../base/schema.ts";
import type { Row } from "./csv-reader.ts";
import type { Heading } from "./survey.ts";

const VERSION = 1;

const sample = array(anything)
  .where(
    ([cell, first, second, ...more]) =>
      typeof cell === "string" && cell !== "" && isFrom(0, first) && isFrom(1, second) && more.length === 0,
    "must be a cell's text and two whole numbers",
  )
  .map((checked) => checked as [string, number, number]);

const heading = object({
  version: oneOf([VERSION]),
  delimiter: string,
  columns: array(object({ name: string, samples: array(sample, 1000) }), 16_384),
});

function isFrom(least: number, value: unknown): boolean {
  return Number.isSafeInteger(value) && (value as number) >= least;
}

export function headingText(given: Heading): string {
  return JSON.stringify({ version: VERSION, ...given });
}

export function rowText({ line, cells }: Row): string {
  return JSON.stringify([line, ...cells]);
}

function notSheet(reason: string): MillraceError {
  return invalidRequest(`this is not the format sheet: ${reason}`);
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw notSheet(messageOf(error));
  }
}

export function parseHeading(text: string): Heading {
  return validate(heading, parse(text), (path, reason) => notSheet(`${path || "the heading"}: ${reason}`));
}

export function parseRow(text: string, { columns }: Heading): Row {
  const row = parse(text);
  const [line, ...cells] = Array.isArray(row) ? row : [];
  if (
    Number.isInteger(line) &&
    cells.length === columns.length &&
    cells.every((one) => typeof one === "string")
  )
    return { line, cells };
  throw notSheet(`a row is the number of its line, and then the text of ${columns.length} cells`);
}
