import * as fc from "fast-check";
import { afterEach, expect, test, vi } from "vitest";
import { jsonCodec } from "../../src/contract/json-codec.ts";
import { parseInPieces } from "../../src/input/json-pieces.ts";
import { table } from "../../src/models/table/index.ts";
import { SEEDED } from "./support.ts";

const MANY = { ...SEEDED, numRuns: 3000 };
const bytesOf = (text) => new TextEncoder().encode(text);
const { lists } = fc.letrec((tie) => ({
  lists: fc.array(
    fc.oneof({ maxDepth: 4 }, fc.jsonValue({ maxDepth: 2, stringUnit: "binary" }), tie("lists")),
    {
      maxLength: 5,
    },
  ),
}));

function outcome(parse) {
  try {
    return { value: parse() };
  } catch (error) {
    return { error: error.message };
  }
}

afterEach(() => vi.restoreAllMocks());

test("pieces of any size give what JSON.parse gives, also for text that is harmed", () => {
  const scrap = fc.constantFrom("", "", "", ...'[]{},:" \n\\0-eŐ', "[]", "null", "\ufeff");
  fc.assert(
    fc.property(
      lists,
      fc.nat(4),
      fc.nat(40),
      fc.nat(),
      fc.nat(1),
      scrap,
      (value, depth, size, place, cut, put) => {
        const whole = JSON.stringify(value);
        const at = 1 + (place % whole.length);
        for (const text of [whole, (whole.slice(0, at) + put + whole.slice(at + cut)).toWellFormed()])
          expect(outcome(() => parseInPieces(bytesOf(text), depth, size))).toEqual(
            outcome(() => JSON.parse(text)),
          );
      },
    ),
    MANY,
  );
});

test.each([
  ["a table", table.codec, (records) => ({ count: records.length })],
  ["a JSON model", jsonCodec(), (records) => records],
])("%s never makes one text of a large write", (_, codec, expected) => {
  const records = Array.from({ length: 4000 }, (_, id) => ({ id, text: `Ő${"x".repeat(1000)}` }));
  const payload = codec.encode(
    records,
    records.map((record) => JSON.stringify(record)),
  );
  const parse = vi.spyOn(JSON, "parse");
  expect(codec.decode(payload)).toMatchObject(expected(records));
  expect(Math.max(...parse.mock.calls.map(([text]) => text.length))).toBeLessThan(payload.length / 6);
  expect(codec.export(payload).map((text) => JSON.parse(text))).toEqual(records);
});
