import { expect, test } from "vitest";
import * as z from "zod";
import { encodeWrite } from "../../src/edge/encode.ts";
import { validValueAt } from "../../src/input/valid-json.ts";

const texts = [...Array(40).keys()].map((n) => `{"n":${n}}`);

test("an encoder takes texts unparsed only in place of the schema that it knows, and only valid ones", () => {
  const schema = z.unknown();
  const ways = [];
  const encoder = () => ({
    add: () => ways.push("parsed"),
    unparsed: { schema, prove: validValueAt, add: (text) => text !== texts[1] && ways.push("unparsed") > 0 },
    finish: () => new Uint8Array(),
  });
  const model = { record: schema, codec: { encoder } };
  expect(encodeWrite(model, texts).count).toBe(40);
  expect(ways).toEqual(texts.map((_, at) => (at === 1 ? "parsed" : "unparsed")));
  expect(() => encodeWrite(model, texts.with(7, '{"n":1}}'))).toThrow(/^record 7: is not JSON/);
  const stricter = { ...model, record: z.object({ n: z.number().max(30) }) };
  expect(() => encodeWrite(stricter, texts)).toThrow(/^record 31, field "n"/);
});

test("a codec with no encoder takes the largest ordinary write, and is refused what no isolate could hold", () => {
  const model = { record: z.unknown(), codec: { encode: (records) => Uint8Array.of(records.length % 256) } };
  const ordinary = JSON.stringify({ id: 1, tags: ["a", "b"], at: { x: 1, y: 2 }, note: "x".repeat(100) });
  expect(encodeWrite(model, Array(50_000).fill(ordinary)).count).toBe(50_000);
  const hollow = `[${Array(3000).fill("{}")}]`;
  expect(() => encodeWrite(model, Array(900).fill(hollow))).toThrow(/give the model's codec an encoder/);
});
