// A body that is encoded from its bytes must give just what reading it as text gives.
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { encodeWrite, WriteEncoder } from "../../src/edge/encode.ts";
import { JsonBytes } from "../../src/input/json-bytes.ts";
import { kv } from "../../src/models/kv/index.ts";
import { log } from "../../src/models/log/index.ts";
import { table } from "../../src/models/table/index.ts";
import { decode, SEEDED } from "./support.ts";

const MANY = { ...SEEDED, numRuns: 4000 };
const SCRAPS = [
  ...'[]{},:"\\ \n\r\t\f\0\x1f\x7f01-+.eEué😀',
  "true",
  "nul",
  "\\u00e9",
  "\\ud83d",
  "\ufeff",
  '"key"',
  '"value"',
];
const space = fc.constantFrom("", "", " ", "\n", "\r\n\t");
const value = fc.jsonValue({ maxDepth: 4, stringUnit: "binary" });
const format = fc.constantFrom("json", "ndjson");

/** Puts a scrap in, in place of some bytes or of none. */
const harm = fc
  .tuple(
    fc.nat(),
    fc.nat(2),
    fc.oneof(
      fc.constantFrom("", ...SCRAPS).map((text) => Buffer.from(text)),
      fc.uint8Array({ maxLength: 2 }),
    ),
  )
  .map(([place, cut, scrap]) => (bytes) => {
    const at = place % (bytes.length + 1);
    return Buffer.concat([bytes.subarray(0, at), scrap, bytes.subarray(at + cut)]);
  });

function bodies(record) {
  return fc
    .tuple(fc.array(record, { minLength: 1, maxLength: 4 }), space, format)
    .map(([records, gap, format]) => {
      const texts = records.map((one) => JSON.stringify(one, null, gap.replace(/[\r\n]/g, "")));
      const body =
        format === "json" ? `[${gap}${texts.join(`${gap},${gap}`)}${gap}]` : texts.join(`\n${gap}`);
      return { bytes: Buffer.from(gap + body + gap), format };
    });
}

function fromBytes(model, bytes, format = "json") {
  const lines = [];
  const write = new WriteEncoder(model).fromBytes(Buffer.from(bytes), format !== "json", lines);
  return write && { ...write, lines };
}

function fromText(model, bytes, format) {
  const { texts, lines, error } = decode(bytes, { format });
  expect(error).toBeUndefined();
  return { ...encodeWrite(model, texts), lines };
}

const plain = fc.record(
  { key: fc.string({ unit: fc.constantFrom(..."ab /é😀\x7f"), minLength: 1 }), value },
  { noNullPrototype: true },
);

const row = fc.dictionary(fc.constantFrom("a", "ab", "é😀", 'q"', "__proto__"), value, {
  noNullPrototype: true,
});

describe.for([
  { model: kv, record: plain },
  { model: log, record: value },
  { model: table, record: row },
])("$model.name", ({ model, record }) => {
  test("an ordinary body is encoded from its bytes, as it would be from its text", async () => {
    await fc.assert(
      fc.property(bodies(record), ({ bytes, format }) => {
        expect(fromBytes(model, bytes, format)).toEqual(fromText(model, bytes, format));
      }),
      SEEDED,
    );
  });

  test("a damaged body is either left to the text's reader, or encoded as that would", async () => {
    await fc.assert(
      fc.property(bodies(record), harm, format, ({ bytes }, harmed, format) => {
        const write = fromBytes(model, harmed(bytes), format);
        if (write) expect(write).toEqual(fromText(model, harmed(bytes), format));
      }),
      MANY,
    );
  });

  test("what is beyond a limit is left to the text's reader, and what is at it is taken", () => {
    const holding = (text) => `{"key":"k","value":${text}}`;
    const nested = (depth) => holding("[".repeat(depth - 1) + "]".repeat(depth - 1));
    // In members of 50,000 bytes, where the model takes others than these two.
    const more =
      model === table
        ? Array.from({ length: 20 }, (_, at) => `,"c${at}":"${"x".repeat(50_000)}"`).join("")
        : "";
    const long = (bytes) => holding(`"${"x".repeat(bytes - holding('""').length - more.length)}"${more}`);
    const many = (count) => `[${Array(count).fill(holding("1"))}]`;
    for (const [make, limit] of [
      [nested, 64],
      [long, 2 ** 20],
      [many, 50_000],
    ]) {
      expect(fromBytes(model, make(limit))).toBeDefined();
      expect(fromBytes(model, make(limit + 1))).toBeUndefined();
    }
    for (const empty of ["", " ", "[]"]) expect(fromBytes(model, empty)).toBeUndefined();
  });

  test("a model that has been given another schema is checked by that one", () => {
    expect(fromBytes({ ...model, record: z.never() }, '{"key":"k","value":1}')).toBeUndefined();
  });
});

test.for([
  '{"key":"","value":1}',
  `{"key":"${"é".repeat(513)}","value":1}`,
  '{"key":"\\ud83d","value":1}',
  '{"key":"a","value":1,"ttlSeconds":5}',
  '{"key":"a","value":1,"key":"b"}',
  '{"key":1,"value":1}',
  '{"key":"a"}',
])("a kv record that is not a plain key and value is left to its schema: %#", (text) => {
  expect(fromBytes(kv, text)).toBeUndefined();
});

test("a table's numbers and names are encoded from bytes as from text, however they are spelled", async () => {
  const number = fc.stringMatching(
    /^-?(0|[1-9]\d{0,18}|900719925474099[0-3])(\.\d{1,20})?([eE][-+]?\d{1,3})?$/,
  );
  const name = fc.constantFrom('"n"', '"N"', '"\\u006e"', '"é"', '"É"', '"Ã©"');
  await fc.assert(
    fc.property(fc.array(fc.tuple(name, number), { minLength: 1 }), (cells) => {
      const bytes = Buffer.from(cells.map(([name, number]) => `{${name}:${number}}`).join("\n"));
      expect(fromBytes(table, bytes, "ndjson")).toEqual(fromText(table, bytes, "ndjson"));
    }),
    MANY,
  );
});

const wide = (count) =>
  JSON.stringify(Object.fromEntries(Array.from({ length: count }, (_, at) => [`c${at}`, 1])));

test.for([
  '{"a":1,"a":2}',
  '{"a":1,"A":2}',
  '{"":1}',
  '{"\\ud83d":1}',
  '{"a":1,}',
  "[[1]]",
  "1",
  wide(1001),
  `{"a":[${'"",'.repeat(22_000)}""]}`,
  // Its nulls would take several times the memory of the body.
  `[${wide(200)},${"{},".repeat(1000)}${wide(200)}]`,
])("a table's row that is at fault, or outgrows its body, is left to the text's reader: %#", (text) => {
  expect(fromBytes(table, text)).toBeUndefined();
});

test("a value is proved valid just when JSON.parse takes it", async () => {
  const parses = (text) => {
    try {
      return JSON.parse(text) !== undefined;
    } catch {
      return false;
    }
  };
  const scraps = fc.array(fc.constantFrom(...SCRAPS), { maxLength: 8 }).map((parts) => parts.join(""));
  const texts = fc.oneof(
    scraps,
    scraps.map((text) => `"${text}"`),
    fc.string({ unit: fc.constantFrom(..."019-+.eE"), maxLength: 7 }),
    fc.tuple(value, harm).map(([one, harmed]) => String(harmed(Buffer.from(JSON.stringify(one))))),
  );
  await fc.assert(
    fc.property(texts, (text) => {
      const json = new JsonBytes(Buffer.from(text), true, []);
      expect(json.space(json.value(json.space(0))) === json.bytes.length).toBe(parses(text));
    }),
    { ...SEEDED, numRuns: 30_000 },
  );
});
