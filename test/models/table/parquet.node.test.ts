// Our pages against the library's: each reads what the other writes. The first release wrote with the library.
import { createHash } from "node:crypto";
import * as fc from "fast-check";
import { parquetReadObjects } from "hyparquet";
import { snappyUncompress } from "hyparquet/src/snappy.js";
import { ByteWriter, ParquetWriter } from "hyparquet-writer";
import { snappyCompress } from "hyparquet-writer/src/snappy.js";
import { expect, test } from "vitest";
import { fromUtf8 } from "../../../src/base/bytes.ts";
import { decodeChunk } from "../../../src/models/table/files/decode.ts";
import { encodeChunk } from "../../../src/models/table/files/encode.ts";
import { PARQUET_TYPES } from "../../../src/models/table/files/format.ts";
import { compress, uncompress } from "../../../src/models/table/files/snappy.ts";
import { integer } from "../../../src/sql/values.ts";
import { packed, sequence, valuesOf } from "../../../src/sql/vector.ts";
import { Random } from "../../simulation/random.ts";
import { SEEDED, Store } from "./in-memory.ts";

const EDGES = [2n ** 53n - 1n, 2n ** 53n, 2n ** 32n, 2n ** 31n, 2n ** 63n - 1n].flatMap((one) => [one, -one]);
const VALUES = {
  string: fc.oneof(
    fc.string({ unit: "binary", maxLength: 5 }),
    fc.string(),
    fc.nat(300).map((length) => "\ufeff\0é😀".repeat(length)),
  ),
  long: fc.oneof(fc.maxSafeInteger(), fc.constantFrom(...EDGES, -(2n ** 63n)).map(integer)),
  double: fc.double({ noNaN: true, noDefaultInfinity: true }).map((number) => number + 0),
  boolean: fc.boolean(),
};

/** Values that repeat much or little, in runs or not, with no nulls, some or only them. */
const column = fc.constantFrom(...Object.keys(VALUES)).chain((type) =>
  fc
    .tuple(
      fc.array(VALUES[type], { minLength: 1, maxLength: 40 }),
      fc.constantFrom(1, 7, 17, 40, 700),
      fc.constantFrom(0, 0, 0.1, 0.9, 1),
      fc.constantFrom(0, 0.95),
      fc.nat(),
    )
    .map(([pool, rows, nulls, sticks, seed]) => {
      const random = new Random(seed);
      const values = [];
      while (values.length < rows) {
        const next = random.chance(nulls) ? null : random.pick(pool);
        values.push(values.length > 0 && random.chance(sticks) ? values.at(-1) : next);
      }
      return { type, values };
    }),
);

function expectDecoded(chunk, { type, values }) {
  const decoded = decodeChunk(chunk, type, values.length);
  expect(valuesOf(decoded.vector())).toEqual(values);
  const rows = sequence(values.length).filter((row) => row % 3 === 1);
  expect(valuesOf(decoded.vector(rows))).toEqual(values.filter((_, row) => row % 3 === 1));
}

test("a chunk decodes to the values that it was made of", async () => {
  const property = fc.property(column, (given) => {
    const file = new ByteWriter();
    encodeChunk(file, packed(given.values), given.type);
    expectDecoded(file.getBytes(), given);
  });
  await fc.assert(property, SEEDED);
});

test("a chunk that the library wrote, in one page or in many, decodes to its values", async () => {
  const property = fc.property(column, fc.constantFrom(40, 1 << 20), (given, pageSize) => {
    const { type, values } = given;
    const writer = new ByteWriter();
    const element = { name: "a", repetition_type: "OPTIONAL", ...PARQUET_TYPES[type] };
    const data = values.map((value) => (type === "long" && value !== null ? BigInt(value) : value));
    new ParquetWriter({ writer, schema: [{ name: "root", num_children: 1 }, element] }).write({
      columnData: [{ name: "a", data, offsetIndex: false }],
      rowGroupSize: values.length,
      pageSize,
    });
    expectDecoded(writer.getBytes().subarray("PAR1".length), given);
  });
  await fc.assert(property, SEEDED);
});

test("the library reads our files", async () => {
  const property = fc.asyncProperty(column, async ({ type, values }) => {
    const store = new Store({ columns: { a: type } });
    const text = (value) =>
      typeof value === "bigint" ? value : type === "double" ? value?.toExponential() : JSON.stringify(value);
    await store.load(values.map((value) => `{"a":${text(value) ?? null}}`));
    const { bytes } = store.bucket.objects.get(store.snapshot.files[0].name);
    const rows = await parquetReadObjects({ file: bytes.buffer, parsers: { stringFromBytes: fromUtf8 } });
    expect(rows.map(({ a = null }) => (typeof a === "bigint" ? integer(a) : a))).toEqual(values);
  });
  await fc.assert(property, { ...SEEDED, numRuns: 80 });
});

test("Snappy copies some blocks after one that it cannot shrink, and then shrinks the rest", () => {
  const block = 65_536;
  const noise = createHash("shake128", { outputLength: block }).digest();
  for (const blocks of [1, 8, 20]) {
    const bytes = Buffer.concat([noise, Buffer.alloc(blocks * block - 1, "abcdefg")]);
    const [packed, restored] = [compress(bytes), new Uint8Array(bytes.length)];
    snappyUncompress(packed, restored);
    expect(bytes.equals(restored)).toBe(true);
    expect(bytes.equals(uncompress(packed, bytes.length))).toBe(true);
    expect(Math.floor(packed.length / block)).toBe(Math.min(8, blocks + 1));
  }
});

test("our Snappy and the library's undo each other, whatever the lengths and distances of its repeats", async () => {
  const piece = fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 300, size: "max" }), fc.nat(9), fc.nat(40));
  const property = fc.property(
    fc.array(piece, { maxLength: 6 }),
    fc.constantFrom(1, 200),
    (pieces, times) => {
      const bytes = Buffer.concat(
        pieces.flatMap(([some, period, count]) => [some, ...Array(count).fill(some.subarray(0, period))]),
      );
      expect(bytes.equals(uncompress(snappyCompress(bytes), bytes.length))).toBe(true);
      const long = Buffer.concat(Array(times).fill(bytes));
      const restored = new Uint8Array(long.length);
      snappyUncompress(compress(long), restored);
      expect(long.equals(restored)).toBe(true);
    },
  );
  await fc.assert(property, { ...SEEDED, numRuns: 100 });
});
