import * as fc from "fast-check";
import { MillraceError } from "../../src/base/errors.ts";
import { Decoder, isCsv } from "../../src/input/decoder.ts";
import { JsonSplitter } from "../../src/input/json-splitter.ts";
import { RowDecoder } from "../../src/input/row-decoder.ts";
import { Sheet } from "../../src/input/sheet.ts";
import { Survey } from "../../src/input/survey.ts";
import { validValueAt } from "../../src/input/valid-json.ts";

export const SEEDED = { seed: 8, numRuns: 300 };

/** The lengths of the pieces, repeated until the input ends. */
export const cuts = fc.array(fc.integer({ min: 1, max: 24 }), { minLength: 1, maxLength: 6 });

function feed(decoder, bytes, lengths) {
  let at = 0;
  for (let piece = 0; lengths && at < bytes.length; piece++) {
    const end = at + lengths[piece % lengths.length];
    decoder.push(bytes.subarray(at, end), false);
    at = end;
  }
  decoder.push(bytes.subarray(at), true);
  return decoder;
}

/** The JSON texts that `input` stands for, read whole or in pieces. */
export function decode(input: string | Uint8Array, options = {}, lengths?: number[]) {
  const bytes = typeof input === "string" ? Buffer.from(input) : input;
  const into = { texts: [], lines: [] };
  const add = (text, line) => {
    into.texts.push(text);
    into.lines.push(line);
  };
  try {
    if (isCsv(options.format)) {
      const survey = new Survey(options);
      const heading = feed(new RowDecoder(options, (row) => survey.add(row)), bytes, lengths).heading(survey);
      const sheet = heading && new Sheet(heading, options).settle();
      feed(new RowDecoder(options, (row) => add(sheet.toJson(row), row.line)), bytes, lengths);
    } else {
      const splitter = new JsonSplitter(
        options.format === "ndjson",
        Number.POSITIVE_INFINITY,
        add,
        validValueAt,
      );
      feed(new Decoder(splitter, options.charset), bytes, lengths);
    }
    return { ...into, error: undefined };
  } catch (error) {
    if (!(error instanceof MillraceError)) throw error;
    return { ...into, error: error.message };
  }
}

/** Each way out that a refusal names with a value, as the options that follow it. */
export function adviceIn(detail: string): Record<string, string>[] {
  const ways = detail.slice(detail.search(/\bgive /)).split(/,? or (?=(?:give )?\w+=)/);
  return ways
    .map((way) => [...way.matchAll(/(\w+)=((?:"(?:[^"]|"")*"|[^\s",;]|,(?=\S))+)/g)])
    .filter((found) => found.length > 0)
    .map((found) => Object.fromEntries(found.map(([, name, value]) => [name, value])));
}
