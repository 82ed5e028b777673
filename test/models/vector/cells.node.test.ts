import * as fc from "fast-check";
import { expect, test } from "vitest";
import { assembleKernel } from "../../../scripts/build-kernel.ts";
import { train } from "../../../src/models/vector/cells/codebook.ts";
import { Codes, Needle, rowBytes } from "../../../src/models/vector/cells/codes.ts";
import { plainDots, simdDots } from "../../../src/models/vector/cells/kernel.ts";
import { KERNEL_BASE64 } from "../../../src/models/vector/cells/kernel-bytes.ts";
import { Turns } from "../../../src/models/vector/cells/turns.ts";
import { Random } from "../../simulation/random.ts";

const check = (...args) => fc.assert(fc.property(...args), { seed: 7, numRuns: 100 });
const checkAsync = (...args) => fc.assert(fc.asyncProperty(...args), { seed: 7, numRuns: 100 });
const bits = fc.constantFrom(4, 8);
const dimensions = fc.oneof(fc.integer({ min: 1, max: 70 }), fc.constantFrom(768, 4096));
const pointsOf = (seed, count, length, size = 1) => {
  const random = new Random(seed);
  return Array.from({ length: count }, () =>
    new Float64Array(length).map(() => size * (2 * random.next() - 1)),
  );
};

test("the Wasm that is shipped is what its source assembles to", async () => {
  expect(KERNEL_BASE64).toBe(await assembleKernel());
});

test("Wasm and JavaScript give the same sums, the largest too", () =>
  check(
    dimensions,
    bits,
    fc.integer({ min: 0, max: 40 }),
    fc.nat(),
    fc.boolean(),
    (length, bits, count, seed, full) => {
      const stride = rowBytes(length, bits);
      const [bytes] = pointsOf(seed, 1, count * stride, 255);
      const rows = full ? new Uint8Array(bytes.length).fill(255) : new Uint8Array(bytes);
      const { values } = new Needle(length).set(
        full ? new Float64Array(length).fill(-1) : pointsOf(seed, 1, length)[0],
      );
      const [simd, plain] = [new Int32Array(count), new Int32Array(count)];
      simdDots(values, rows, stride, bits, simd);
      plainDots(values, rows, stride, bits, plain);
      expect(simd).toEqual(plain);
      if (full && count > 0) expect(simd[0]).toBe(-2047 * (2 ** bits - 1) * length);
    },
  ));

test("codes give distances near the true ones, at any size of value", () =>
  check(dimensions, bits, fc.nat(), fc.constantFrom(1e-30, 1, 3e38), (length, bits, seed, size) => {
    const [query, ...points] = pointsOf(seed, 4, length, size);
    const codes = new Codes(length, bits, points.length);
    for (const [row, point] of points.entries()) codes.set(row, point, 7 + row);
    const distances = new Float64Array(points.length);
    codes.measure(new Needle(length).set(query), distances);
    for (const [row, point] of points.entries()) {
      const truth = point.reduce((sum, value, i) => sum + (value - query[i]) ** 2, 0);
      expect(Math.abs(distances[row] - truth) / size ** 2).toBeLessThan((4 * Math.sqrt(length)) / 2 ** bits);
      expect(codes.label(row)).toBe(7 + row);
    }
  }));

test("training gives no more cells than were asked for, or than there are distinct points", () =>
  checkAsync(
    fc.integer({ min: 1, max: 200 }),
    fc.integer({ min: 2, max: 150 }),
    fc.nat(),
    async (distinct, count, seed) => {
      const points = pointsOf(seed, distinct, 5);
      const { cells } = await train(Codes.of([...points, ...points], 5), count, new Turns(5));
      expect(cells.count).toBeGreaterThanOrEqual(Math.min(count, distinct) / 2);
      expect(cells.count).toBeLessThanOrEqual(Math.min(count, distinct));
    },
  ));

test("training pauses, and other work with the kernel meanwhile changes nothing", async () => {
  const [sample, other] = [1, 2].map((seed) => Codes.of(pointsOf(seed, 3000, 256), 256));
  let pauses = 0;
  const turns = new Turns(256, async () => {
    pauses++;
    await train(other.slice(0, 200), 10, new Turns(256));
  });
  const [paused, plain] = [await train(sample, 60, turns), await train(sample, 60, new Turns(256))];
  expect(pauses).toBeGreaterThanOrEqual(5);
  expect(paused.cells.bytes).toEqual(plain.cells.bytes);
});
