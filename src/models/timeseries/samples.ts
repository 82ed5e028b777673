/** A sample's value in JSON. What a JSON number cannot be, or does not stay, is text. */
export type Value = number | "NaN" | "+Inf" | "-Inf" | "-0" | "stale" | `NaN:${string}`;
export type Sample = [unixMs: number, value: Value];

export const SAMPLE_BYTES = 16;

type Bits = readonly [high: number, low: number];

/** "NaN" is the one that Prometheus scrapes. */
const NAMED = new Map<string, Bits>([
  ["NaN", [0x7ff80000, 1]],
  ["stale", [0x7ff00000, 2]],
  ["+Inf", [0x7ff00000, 0]],
  ["-Inf", [0xfff00000, 0]],
  ["-0", [0x80000000, 0]],
]);
const OTHER_NAN = /^NaN:([7f]ff(?!0{13})[0-9a-f]{5})([0-9a-f]{8})$/;

export function bitsOf(text: string): Bits | undefined {
  const [, high, low = ""] = OTHER_NAN.exec(text) ?? [];
  return high === undefined ? NAMED.get(text) : [Number.parseInt(high, 16), Number.parseInt(low, 16)];
}

/**
 * A list of times and values, as little-endian doubles in turn. A value moves as two 32-bit words: the
 * engine may change the bits of a NaN that passes through a JavaScript number.
 */
export class Samples {
  length = 0;
  #numbers: Float64Array;
  #words: Uint32Array;

  constructor(capacity = 2) {
    this.#numbers = new Float64Array(2 * capacity);
    this.#words = new Uint32Array(this.#numbers.buffer);
  }

  /** It takes `buffer` over. */
  static of(buffer: ArrayBufferLike): Samples {
    const samples = new Samples(0);
    samples.#numbers = new Float64Array(buffer);
    samples.#words = new Uint32Array(buffer);
    samples.length = buffer.byteLength / SAMPLE_BYTES;
    return samples;
  }

  get capacity(): number {
    return this.#numbers.length / 2;
  }

  get bytes(): Uint8Array {
    return new Uint8Array(this.#numbers.buffer, 0, this.length * SAMPLE_BYTES);
  }

  time(at: number): number {
    return this.#numbers[2 * at] as number;
  }

  number(at: number): number {
    return this.#numbers[2 * at + 1] as number;
  }

  low(at: number): number {
    return this.#words[4 * at + 2] as number;
  }

  high(at: number): number {
    return this.#words[4 * at + 3] as number;
  }

  isStale(at: number): boolean {
    return this.high(at) === 0x7ff00000 && this.low(at) === 2;
  }

  value(at: number): Value {
    const number = this.number(at);
    if (Number.isFinite(number) && !Object.is(number, -0)) return number;
    const bits = [this.high(at), this.low(at)];
    for (const [name, [high, low]] of NAMED) if (high === bits[0] && low === bits[1]) return name as Value;
    return `NaN:${bits.map((word) => word.toString(16).padStart(8, "0")).join("")}`;
  }

  /** Makes room for `more` samples. */
  reserve(more: number): void {
    if (this.length + more <= this.capacity) return;
    const words = new Uint32Array(4 * Math.max(this.length + more, Math.ceil(1.25 * this.capacity) + 4));
    words.set(this.#words);
    this.#words = words;
    this.#numbers = new Float64Array(words.buffer);
  }

  pushBits(time: number, high: number, low: number): void {
    this.reserve(1);
    this.#numbers[2 * this.length] = time;
    this.#words[4 * this.length + 2] = low;
    this.#words[4 * this.length++ + 3] = high;
  }

  push(time: number, value: Value): void {
    if (typeof value === "string" || Number.isNaN(value)) {
      this.pushBits(time, ...(bitsOf(String(value)) as Bits));
      return;
    }
    this.reserve(1);
    this.#numbers[2 * this.length] = time;
    this.#numbers[2 * this.length++ + 1] = value;
  }

  copy(from: Samples, at: number): void {
    this.pushBits(from.time(at), from.high(at), from.low(at));
  }
}
