import zlib from "node:zlib";
import { expect, test } from "vitest";
import { Random } from "./random.ts";
import { takeShortcuts } from "./shortcuts.ts";

const real = { ...zlib };
takeShortcuts();

const CHARACTERS = ["a", "b", "\0", "é", "語", "🌊", "\ud800", "\ufeff"];
const textOf = (random) => random.list(0, random.span(9000), () => random.pick(CHARACTERS)).join("");
const outcome = (run) => {
  try {
    return run().toString("hex");
  } catch (error) {
    return error.code;
  }
};

test("an encoded text has the usual bytes, and later ones leave it alone", () => {
  const random = new Random(1);
  const texts = random.list(300, 300, () => textOf(random));
  const encoded = texts.map((text) => new TextEncoder().encode(text));
  expect(texts.filter((text, at) => !Buffer.from(text).equals(encoded[at]))).toEqual([]);
});

test.for([
  ["zstdCompressSync", "zstdDecompressSync", { params: { [zlib.constants.ZSTD_c_compressionLevel]: 1 } }],
  ["deflateRawSync", "inflateRawSync", { level: 1 }],
])("%s and its inverse answer as Node does, also for a damaged frame", ([pack, unpack, options]) => {
  const random = new Random(2);
  for (let round = 0; round < 60; round++) {
    const content = Buffer.from(textOf(random));
    const frame = real[pack](content, options);
    // A caller owns what it gets, and may write over it.
    for (let turn = 0; turn < 2; turn++) {
      const [packed, unpacked] = [zlib[pack](content, options), zlib[unpack](frame)];
      expect([packed.equals(frame), unpacked.equals(content)]).toEqual([true, true]);
      for (const bytes of [packed, unpacked]) bytes.fill(0);
    }
    frame[random.int(0, frame.length - 1)] ^= 1 << random.int(0, 7);
    expect(outcome(() => zlib[unpack](frame))).toBe(outcome(() => real[unpack](frame)));
  }
});
