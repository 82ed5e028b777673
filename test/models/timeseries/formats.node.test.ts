import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { MillraceError } from "../../../src/base/errors.ts";
import { encodeWrite } from "../../../src/edge/encode.ts";
import { ByteReader, ByteWriter } from "../../../src/models/timeseries/bytes.ts";
import { chunkEnd, readChunk, writeChunk } from "../../../src/models/timeseries/files/chunk.ts";
import { joinSpans } from "../../../src/models/timeseries/files/spans.ts";
import { hashOf } from "../../../src/models/timeseries/hash.ts";
import { timeseries } from "../../../src/models/timeseries/index.ts";
import { ReadBudget } from "../../../src/models/timeseries/limits.ts";
import { codec } from "../../../src/models/timeseries/payload.ts";
import { decodeReadRequest, encodeReadResponse } from "../../../src/models/timeseries/prometheus/messages.ts";
import * as snappy from "../../../src/models/timeseries/prometheus/snappy.ts";
import { decodeWriteRequest } from "../../../src/models/timeseries/prometheus/write-request.ts";
import { Samples } from "../../../src/models/timeseries/samples.ts";
import { Regexes } from "../../../src/promql/regex.ts";
import { OPERATORS, parseSelector, selectorText } from "../../../src/promql/selector.ts";
import * as other from "./wire.ts";

const { compress, hexOf, readRequest, readResponse, writeRequest } = other;
const { uncompress } = snappy;
const holds = (...args) => fc.assert(fc.property(...args), { seed: 7, numRuns: 200 });

const time = fc.integer({ min: -8.64e15, max: 8.64e15 });
const text = fc.string({ unit: "binary", minLength: 1 });
const hex = (big) => big.toString(16).padStart(16, "0");
const anyBits = fc.oneof(
  fc.bigInt(0n, 2n ** 64n - 1n).map(hex),
  fc.bigInt(0n, 3n).map((payload) => hex(0x7ff0000000000000n + payload)),
  fc.double().map(hexOf),
);
const decimals = fc
  .tuple(fc.oneof(fc.integer(), fc.maxSafeInteger()), fc.nat(10))
  .map(([n, digits]) => hexOf(n / 10 ** digits));
const nearDecimals = fc
  .tuple(fc.integer({ min: -999, max: 999 }), fc.nat(99))
  .map(([a, b]) => hexOf(a / 10 + b / 1000));
const rounds = fc.nat(3).map((n) => hexOf(n * 2 ** 48));
const mostly = (usual) => fc.oneof({ arbitrary: usual, weight: 20 }, { arbitrary: anyBits, weight: 1 });
const times = fc.constantFrom(
  time,
  fc.nat(40),
  fc.nat(40).map((n) => 1.7e12 + n * 15_000),
);
const chunk = fc
  .tuple(
    times,
    fc.constantFrom(anyBits, decimals, mostly(nearDecimals), mostly(rounds), fc.constant(hexOf(7))),
  )
  .chain((sample) =>
    fc.uniqueArray(fc.tuple(...sample), { minLength: 1, size: "medium", selector: ([at]) => at }),
  )
  .map((all) => all.sort(([a], [b]) => a - b));
const name = fc.oneof(text, fc.constantFrom("a", "ab", "abcde", "b"));
const series = fc.array(
  fc.record({
    labels: fc.dictionary(name, name, { minKeys: 1 }),
    samples: fc.array(fc.tuple(time, anyBits), { minLength: 1 }),
  }),
  { minLength: 1, maxLength: 3 },
);

function samplesOf(list, samples = new Samples()) {
  for (const [at, bits] of list)
    samples.pushBits(at, Number(`0x${bits.slice(0, 8)}`), Number(`0x${bits.slice(8)}`));
  return samples;
}

const listOf = (samples) =>
  Array.from({ length: samples.length }, (_, at) => [
    samples.time(at),
    hex((BigInt(samples.high(at)) << 32n) | BigInt(samples.low(at))),
  ]);
const payloadOf = (all) => decodeWriteRequest(writeRequest(all)).payload.finish();

/** With a few bytes changed, and perhaps cut short, `bytes` decode or give an error of ours. */
function survivesDamage(valid, decode) {
  return holds(
    valid,
    fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }),
    fc.nat(3),
    (whole, edits, cut) => {
      const bytes = whole.slice(0, whole.length - cut);
      for (const [at, byte] of edits) bytes[at % bytes.length] = byte;
      try {
        decode(bytes);
      } catch (error) {
        expect(error).toBeInstanceOf(MillraceError);
      }
    },
  );
}

describe("stored formats", () => {
  function throughChunks(list) {
    const [samples, back] = [samplesOf(list), new Samples()];
    for (let start = 0; start < samples.length; start = back.length) {
      const [writer, end] = [new ByteWriter(), chunkEnd(samples, start)];
      writeChunk(writer, samples, start, end);
      const reader = new ByteReader(writer.written, () => "it");
      readChunk(reader, end - start, samples.time(start), back);
      reader.end();
    }
    return listOf(back);
  }

  test("chunks give back every bit", async () => {
    await holds(chunk, (list) => {
      expect(throughChunks(list)).toEqual(list);
    });
    const extremes = [0, 2 ** 50, -(2 ** 50), 2 ** 50 - 1, 1 - 2 ** 50, 3, 2 ** 50].map((value, at) => [
      at,
      hexOf(value),
    ]);
    expect(throughChunks(extremes)).toEqual(extremes);
  });

  test("samples laid over others hold each time once, with its newest value", async () => {
    await holds(fc.array(chunk, { minLength: 1, maxLength: 4 }), (versions) => {
      const all = new Samples();
      for (const version of versions) {
        const from = all.length;
        samplesOf(version, all).overlay(from);
      }
      expect(listOf(all)).toEqual([...new Map(versions.flat())].sort(([a], [b]) => a - b));
    });
  });

  test("at most four spans, in order, cover any number of them", async () => {
    const span = fc
      .tuple(fc.nat(99), fc.nat(3))
      .map(([hour, hours]) => [hour * 3.6e6, (hour + hours) * 3.6e6]);
    await holds(fc.array(span), (spans) => {
      const joined = joinSpans(spans);
      expect(joined.length).toBeLessThanOrEqual(4);
      expect(joined.flat()).toEqual(joined.flat().sort((a, b) => a - b));
      for (const [first, last] of spans) expect(joined.some(([a, b]) => a <= first && last <= b)).toBe(true);
    });
  });

  test("the hash of a series is fixed, and tells similar ones apart", () => {
    const of = (text) => hashOf(new DataView(Uint8Array.from(Buffer.from(text)).buffer), 0, text.length);
    expect(of("pod=web-1")).toBe(3875898716276451);
    expect(
      new Set(Array.from({ length: 50_000 }, (_, at) => of(`a=${at % 250},b=${Math.floor(at / 250)}`))).size,
    ).toBe(50_000);
  });

  test("a logged write, exported as JSON and written again, is the same bytes", async () => {
    await holds(series, (all) => {
      const again = codec.export(payloadOf(all)).map((record) => JSON.stringify(JSON.parse(record)));
      expect(encodeWrite(timeseries, again).payload).toEqual(payloadOf(all));
    });
  });

  test.for(["", ',"kind":"add"'])(
    "damage to a logged write, or another version, is an error: %s",
    async (kind) => {
      const record = `{"labels":{"a":"b"},"samples":[[1,2]]${kind}}`;
      const bytes = encodeWrite(timeseries, [record]).payload;
      expect(codec.export(bytes)).toEqual([record]);
      for (let length = 0; length < bytes.length; length++)
        expect(() => codec.decode(bytes.slice(0, length))).toThrow(/logged write/);
      expect(() => codec.decode(Uint8Array.of(...bytes, 0))).toThrow(/left over/);
      expect(() => codec.decode(bytes.with(0, 3))).toThrow(/format version 3/);
      await survivesDamage(fc.constant(bytes), codec.decode);
    },
  );
});

describe("selectors", () => {
  test("any matchers can be written and read again", async () => {
    await holds(
      fc.array(fc.record({ name: text, operator: fc.constantFrom(...OPERATORS), value: text })),
      (matchers) => {
        expect(parseSelector(selectorText(matchers))).toEqual(matchers);
      },
    );
  });

  test("quotes and escapes are those of PromQL", () => {
    const matchers = parseSelector(
      " job:up { a = 'it\\'s' , b=~`\\d`, c!=\"\\xc3\\251\\U0001F600\", 'x.y', } ",
    );
    expect(matchers.map(({ value }) => value)).toEqual(["job:up", "it's", "\\d", "é😀", "x.y"]);
  });

  test("any text is a selector, or an error with its place", async () => {
    await holds(
      fc.string({ unit: fc.constantFrom(..."{}=~!,\"'`\\ax0 ", '{a="', "\\xff", "\ud800") }),
      (input) => {
        try {
          parseSelector(input);
        } catch (error) {
          expect(error.message).toMatch(/^parameter "match", at character \d+: /);
        }
      },
    );
  });

  test("a pattern matches whole values, as another engine finds", async () => {
    const atom = fc.constantFrom("a", "b", "\\.", "\\|", ".", "a*", "[ab]", "(a|b)", "(ab){2}", "|", "");
    const value = fc.string({ unit: fc.constantFrom(..."ab.|\n"), maxLength: 3 });
    await holds(
      fc.array(atom, { maxLength: 4 }),
      fc.boolean(),
      fc.array(value, { minLength: 9 }),
      (atoms, grouped, values) => {
        const pattern = grouped ? `(${atoms.join("")})` : atoms.join("");
        const matches = new Regexes(new ReadBudget()).compile(pattern);
        for (const one of [...values, "", "a", "|", "a|b"])
          expect(matches(one), one).toBe(new RegExp(`^(?:${pattern})$`, "s").test(one));
      },
    );
  });
});

describe("Prometheus's messages", () => {
  const repetitive = fc
    .array(fc.tuple(fc.uint8Array({ maxLength: 300, size: "max" }), fc.nat(9)), { maxLength: 4 })
    .map((parts) =>
      Uint8Array.from(
        parts.flatMap(([bytes, times]) =>
          Array(times)
            .fill([...bytes])
            .flat(),
        ),
      ),
    );

  test("snappy reads what another implementation wrote, and refuses any part of it", async () => {
    await holds(repetitive, fc.nat(), (bytes, cut) => {
      const block = compress(bytes);
      expect(Buffer.compare(uncompress(block, bytes.length), bytes)).toBe(0);
      expect(() => uncompress(block.slice(0, cut % block.length), 1e6)).toThrow(/cut short/);
    });
    await survivesDamage(
      repetitive.map((bytes) => compress(bytes)),
      (block) => uncompress(block, 1e6),
    );
  });

  test("another implementation reads what snappy wrote, which is smaller where it repeats", async () => {
    await holds(repetitive, (bytes) => {
      expect(Buffer.compare(other.uncompress(snappy.compress(bytes)), bytes)).toBe(0);
    });
    const long = Uint8Array.from({ length: 200_000 }, (_, at) => (at % 70_001) ** 2 % 251);
    expect(Buffer.compare(other.uncompress(snappy.compress(long)), long)).toBe(0);
    expect(snappy.compress(long).length).toBeLessThan(20_000);
  });

  test("snappy checks each length before it acts on it", () => {
    expect(() => uncompress(Uint8Array.of(0xff, 0xff, 0xff, 0xff, 0x0f), 1e6)).toThrow(
      /at most 1000000 bytes/,
    );
    expect(() => uncompress(Uint8Array.of(9, 0xfc, 0xfa, 0xff, 0xff, 0xff, 0), 1e6)).toThrow(
      /longer than it states/,
    );
    expect([...uncompress(Uint8Array.of(3, 0, 7, 7, 1, 0, 0, 0), 3)]).toEqual([7, 7, 7]);
  });

  test("what a write request holds comes out of a read response", async () => {
    await holds(series, (all) => {
      const batch = codec.decode(payloadOf(all));
      expect(readResponse(encodeReadResponse([batch]))).toEqual([all]);
    });
  });

  const queries = fc.array(
    fc.record({ start: time, end: time, matchers: fc.array(fc.tuple(text, fc.nat(3), text)) }),
    { minLength: 1 },
  );

  test("a read request gives its queries", async () => {
    await holds(queries, (all) => {
      const matcherOf = ([name, type, value]) => ({ name, operator: ["=", "!=", "=~", "!~"][type], value });
      expect(decodeReadRequest(readRequest(all))).toEqual(
        all.map((one) => ({ ...one, matchers: one.matchers.map(matcherOf) })),
      );
    });
  });

  test("a series' labels are read alike, whole or damaged, whether or not they come first in it", async () => {
    const sample = [0x12, 2, 0x10, 5];
    const unknown = [0x78, 0];
    const outcomeOf = (fields) => {
      const writer = new BinaryWriter();
      try {
        const write = decodeWriteRequest(writer.uint32(0x0a).bytes(Uint8Array.from(fields)).finish());
        return write.payload.finish();
      } catch (error) {
        return error.code;
      }
    };
    const word = fc.oneof(
      fc.string({ unit: fc.constantFrom(..."\n\x12ab"), maxLength: 3 }),
      fc.stringMatching(/^a{120,130}$/),
    );
    const edits = fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 2, 5, 0x0a, 0x12, 0x7f, 0x80, 0xff)), {
      maxLength: 2,
    });
    const property = fc.property(
      fc.array(fc.tuple(word, word), { minLength: 1, maxLength: 3 }),
      edits,
      (labels, edits) => {
        const reader = new BinaryReader(writeRequest([{ labels, samples: [] }]).subarray(1));
        const fields = [...reader.bytes(), ...sample];
        for (const [at, byte] of edits) fields[at % fields.length] = byte;
        expect(outcomeOf(fields)).toEqual(outcomeOf([...unknown, ...fields]));
      },
    );
    await fc.assert(property, { seed: 7, numRuns: 5000 });
  });

  test("a damaged request is read or refused, and never crashes the decoder", async () => {
    await survivesDamage(series.map(writeRequest), decodeWriteRequest);
    await survivesDamage(queries.map(readRequest), decodeReadRequest);
  });
});
