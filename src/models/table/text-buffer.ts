import { copyBytes, KiB, keepShape, Page, utf8 } from "../../contract/index.ts";

/** Up to this length, copying characters one by one is faster than a call to the encoder. */
const COPIED_LENGTH = 256;
const FIRST_PART_BYTES = 64;
const MAX_PART_BYTES = 16 * KiB;
const PART_OVERHEAD_BYTES = 150;

/** Gathers short pieces of text as UTF-8, with no string made for any. */
export class TextBuffer {
  readonly #parts: Uint8Array[] = [];
  readonly #tally: { bytes: number };
  #open = new Page(new Uint8Array(FIRST_PART_BYTES));
  #filled = 0;

  /** It adds the memory that it takes to `tally`. */
  constructor(tally: { bytes: number }) {
    this.#tally = tally;
    tally.bytes += FIRST_PART_BYTES + PART_OVERHEAD_BYTES;
  }

  add(text: string, from = 0, to = text.length): void {
    if (to - from > COPIED_LENGTH) {
      this.#addBytes(utf8(text.slice(from, to)));
      return;
    }
    this.#makeRoom(to - from);
    const open = this.#open.bytes;
    let filled = this.#filled;
    let at = from;
    for (; at < to; at++) {
      const code = text.charCodeAt(at);
      if (code >= 0x80) break;
      open[filled++] = code;
    }
    this.#filled = filled;
    if (at < to) this.#addBytes(utf8(text.slice(at, to)));
  }

  addByte(byte: number): void {
    this.#makeRoom(1);
    this.#open.bytes[this.#filled++] = byte;
  }

  copy(page: Page, from: number, to: number): void {
    if (to - from > COPIED_LENGTH) {
      this.#addBytes(page.bytes.subarray(from, to));
      return;
    }
    this.#makeRoom(to - from);
    copyBytes(page, from, to - from, this.#open, this.#filled);
    this.#filled += to - from;
  }

  parts(): Uint8Array[] {
    return [...this.#parts, this.#open.bytes.subarray(0, this.#filled)];
  }

  #addBytes(bytes: Uint8Array): void {
    const head = bytes.subarray(0, this.#open.bytes.length - this.#filled);
    this.#open.bytes.set(head, this.#filled);
    this.#filled += head.length;
    this.#makeRoom(bytes.length - head.length);
    this.#open.bytes.set(bytes.subarray(head.length), this.#filled);
    this.#filled += bytes.length - head.length;
  }

  #makeRoom(bytes: number): void {
    if (this.#filled + bytes <= this.#open.bytes.length) return;
    this.#parts.push(this.#open.bytes.subarray(0, this.#filled));
    const length = Math.max(bytes, Math.min(4 * this.#open.bytes.length, MAX_PART_BYTES));
    this.#open = new Page(new Uint8Array(length));
    this.#filled = 0;
    this.#tally.bytes += length + PART_OVERHEAD_BYTES;
  }
}

keepShape(new TextBuffer({ bytes: 0 }));
