import { isUtf8 } from "node:buffer";
import { atLine, invalidRequest, type MillraceError } from "../base/errors.ts";
import { concat, fromUtf8, NO_BYTES } from "../base/portable-bytes.ts";
import { countLines } from "./source.ts";

const MARK_BYTES = 4;
const SEARCH_BYTES = 4096;
const MORE = { stream: true };

function detect(bytes: Uint8Array, charset: string | undefined): string {
  const { 0: a, 1: b, 2: c, 3: d } = bytes;
  if ((a === 0xff && b === 0xfe && c === 0 && d === 0) || (a === 0 && b === 0 && d !== undefined)) {
    throw invalidRequest("the input is UTF-32, or not text; save it as UTF-8");
  }
  if ((a === 0x50 && b === 0x4b && c === 3 && d === 4) || (a === 0xd0 && b === 0xcf && c === 0x11)) {
    throw invalidRequest("the input is a workbook or a zip file; save the sheet as CSV");
  }
  if (hasUtf8Mark(bytes)) return "utf-8";
  // Without a mark, UTF-16 shows in the zero byte of an ASCII character.
  if ((a === 0xff && b === 0xfe) || b === 0) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || a === 0) return "utf-16be";
  return charset ?? "utf-8";
}

function hasUtf8Mark(bytes: Uint8Array): boolean {
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
}

/** How many bytes at the end belong to a UTF-8 character that is not complete. */
function unfinishedBytes(bytes: Uint8Array): number {
  for (let back = 1; back <= 3; back++) {
    const byte = bytes[bytes.length - back] ?? 0;
    if (byte < 0x80) break;
    if (byte >= 0xc0) return back < Math.clz32(~byte << 24) ? back : 0;
  }
  return 0;
}

function decoderFor(encoding: string): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: encoding === "utf-8" });
  } catch (cause) {
    const detail = `unknown charset "${encoding}"; valid ones include utf-8, utf-16, windows-1250, windows-1252 and shift_jis`;
    throw invalidRequest(detail, {}, { cause });
  }
}

/** Undefined where the bytes do not fit the encoding. */
function attempt(decoder: TextDecoder, bytes: Uint8Array, last = false): string | undefined {
  try {
    return decoder.decode(bytes, { stream: !last });
  } catch {
    return undefined;
  }
}

/** A decoder's error has no position, and ends its use. So one spare finds the block, and one the byte. */
function textBeforeFault([scout, follower]: Spares, bytes: Uint8Array): string {
  let text = "";
  let at = 0;
  for (; at < bytes.length; at += SEARCH_BYTES) {
    const block = bytes.subarray(at, at + SEARCH_BYTES);
    if (attempt(scout, block) === undefined) break;
    text += follower.decode(block, MORE);
  }
  for (; at < bytes.length; at++) {
    const more = attempt(follower, bytes.subarray(at, at + 1));
    if (more === undefined) break;
    text += more;
  }
  return text;
}

type Spares = [TextDecoder, TextDecoder];

/** Bytes to text. What the bytes mark wins over `charset`, and a byte that fits neither is an error. */
export class TextReader {
  readonly #charset: string | undefined;
  #head = NO_BYTES;
  #encoding: string | undefined;
  #decoder: TextDecoder | undefined;
  /** They have read all but the present piece. */
  #spares: Spares | undefined;

  constructor(charset?: string) {
    this.#charset = charset;
  }

  /** With a `fault`, the text is what came before it. */
  read(more: Uint8Array, last: boolean): { text: string; fault?: MillraceError } {
    const bytes = this.#head.length > 0 ? concat([this.#head, more]) : more;
    const early = this.#encoding === undefined && bytes.length < MARK_BYTES && !last;
    this.#head = early ? new Uint8Array(bytes) : NO_BYTES;
    if (early) return { text: "" };
    const isStart = this.#encoding === undefined;
    this.#encoding ??= detect(bytes, this.#charset).toLowerCase();
    const body = isStart && hasUtf8Mark(bytes) ? bytes.subarray(3) : bytes;
    // UTF-8 needs no decoder with a state: a character that the piece cuts in two waits for the next.
    if (this.#encoding === "utf-8" && this.#decoder === undefined) {
      const whole = last ? body : body.subarray(0, body.length - unfinishedBytes(body));
      if (isUtf8(whole)) {
        if (whole.length < body.length) this.#head = new Uint8Array(body.subarray(whole.length));
        return { text: fromUtf8(whole) };
      }
    }
    return this.#readSlowly(body, last, this.#encoding);
  }

  #readSlowly(bytes: Uint8Array, last: boolean, label: string): { text: string; fault?: MillraceError } {
    this.#decoder ??= decoderFor(label);
    const text = attempt(this.#decoder, bytes, last);
    if (text !== undefined && last) return { text };
    const { encoding } = this.#decoder;
    this.#spares ??= [decoderFor(encoding), decoderFor(encoding)];
    if (text !== undefined) {
      for (const spare of this.#spares) spare.decode(bytes, MORE);
      return { text };
    }
    const detail = `the text is not valid ${encoding}; give charset=windows-1252, or whichever encoding it has`;
    return {
      text: textBeforeFault(this.#spares, bytes),
      fault: invalidRequest(detail),
    };
  }

  /** As `read`, but it throws the fault. `line` gives the line on which these bytes start. */
  decode(more: Uint8Array, last: boolean, line: () => number): string {
    const { text, fault } = this.read(more, last);
    if (fault) throw atLine(fault, line() + countLines(text));
    return text;
  }
}
