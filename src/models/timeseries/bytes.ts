import { corrupt, keepShape } from "../../contract/index.ts";

/** Numbers are varints. A signed one is zigzagged, and so must lie within ±2^52. */
export class ByteWriter {
  /** Replaced as it grows. A loop that writes to it calls `reserve` first. */
  bytes: Uint8Array;
  length = 0;

  constructor(capacity = 64) {
    this.bytes = new Uint8Array(capacity);
  }

  reserve(more: number): void {
    if (this.length + more <= this.bytes.length) return;
    const larger = new Uint8Array(Math.max(this.length + more, Math.ceil(1.5 * this.bytes.length)));
    larger.set(this.bytes);
    this.bytes = larger;
  }

  byte(value: number): void {
    if (this.length === this.bytes.length) this.reserve(1);
    this.bytes[this.length++] = value;
  }

  /** Four bytes, little-endian. */
  word(value: number): void {
    for (let shift = 0; shift < 32; shift += 8) this.byte(value >>> shift);
  }

  unsigned(value: number): void {
    let rest = value;
    for (; rest >= 0x80; rest = Math.floor(rest / 0x80)) this.byte((rest & 0x7f) | 0x80);
    this.byte(rest);
  }

  signed(value: number): void {
    this.unsigned(value < 0 ? -2 * value - 1 : 2 * value);
  }

  append(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    this.bytes.set(bytes, this.length);
    this.length += bytes.length;
  }

  /** A byte for each character. */
  text(text: string): void {
    this.reserve(text.length);
    const { bytes, length } = this;
    for (let at = 0; at < text.length; at++) bytes[length + at] = text.charCodeAt(at);
    this.length += text.length;
  }

  /** What has been written, without a copy. */
  get written(): Uint8Array {
    return this.bytes.subarray(0, this.length);
  }
}

/** Reads what a ByteWriter made. `object` names the bytes in an error. */
export class ByteReader {
  readonly bytes: Uint8Array;
  at = 0;
  readonly #object: () => string;

  constructor(bytes: Uint8Array, object: () => string) {
    this.bytes = bytes;
    this.#object = object;
  }

  /** Reads a version byte, which must be from 1 to `newest`. */
  version(newest: number): number {
    const version = this.byte();
    if (version >= 1 && version <= newest) return version;
    return this.fail(`it has format version ${version}, and this release reads up to ${newest}`);
  }

  byte(): number {
    return this.bytes[this.at++] ?? this.fail("it is cut short");
  }

  word(): number {
    return this.byte() | (this.byte() << 8) | (this.byte() << 16) | (this.byte() << 24);
  }

  unsigned(): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 56; scale *= 0x80) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    return this.fail("a number is too long");
  }

  signed(): number {
    const value = this.unsigned();
    return value & 1 ? -(value + 1) / 2 : value / 2;
  }

  /** The number of items that follow, each of a byte or more. */
  count(): number {
    const count = this.unsigned();
    return count <= this.bytes.length - this.at ? count : this.fail("it is cut short");
  }

  take(length: number): Uint8Array {
    this.at += length;
    if (this.at > this.bytes.length) this.fail("it is cut short");
    return this.bytes.subarray(this.at - length, this.at);
  }

  end(): void {
    if (this.at !== this.bytes.length) this.fail("it has bytes left over");
  }

  fail(reason: string): never {
    throw corrupt(this.#object(), reason);
  }
}

keepShape(new ByteReader(new Uint8Array(0), () => ""));
