import { concat, NO_BYTES } from "../base/bytes.ts";
import { atLine, MillraceError } from "../base/errors.ts";
import { countLines } from "./source.ts";

const MARK_BYTES = 4;

function detect([a, b, c, d]: Uint8Array, charset: string | undefined): string {
  if ((a === 0xff && b === 0xfe && c === 0 && d === 0) || (a === 0 && b === 0 && d !== undefined)) {
    throw new MillraceError("invalid_request", "the input is UTF-32, or not text; save it as UTF-8");
  }
  if (a === 0xef && b === 0xbb && c === 0xbf) return "utf-8";
  // Without a mark, UTF-16 shows in the zero byte of an ASCII character.
  if ((a === 0xff && b === 0xfe) || b === 0) return "utf-16le";
  if ((a === 0xfe && b === 0xff) || a === 0) return "utf-16be";
  return charset ?? "utf-8";
}

function decoderFor(encoding: string, fatal: boolean): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal, ignoreBOM: false });
  } catch (cause) {
    const detail = `unknown charset "${encoding}"; valid ones include utf-8, utf-16, windows-1250, windows-1252 and shift_jis`;
    throw new MillraceError("invalid_request", detail, {}, { cause });
  }
}

/** Bytes to text. What the bytes mark wins over `charset`, and a byte that fits neither is an error. */
export class TextReader {
  readonly #charset: string | undefined;
  #head = NO_BYTES;
  #decoder: TextDecoder | undefined;

  constructor(charset?: string) {
    this.#charset = charset;
  }

  /** `line` gives the line on which these bytes start. */
  decode(more: Uint8Array, last: boolean, line: () => number): string {
    const bytes = this.#head.length > 0 ? concat([this.#head, more]) : more;
    const early = this.#decoder === undefined && bytes.length < MARK_BYTES && !last;
    this.#head = early ? bytes.slice() : NO_BYTES;
    if (early) return "";
    this.#decoder ??= decoderFor(detect(bytes, this.#charset), true);
    const { encoding } = this.#decoder;
    try {
      return this.#decoder.decode(bytes, { stream: !last });
    } catch {
      // The decoder's own error has no position. A piece may start inside a character, which is no fault.
      const lenient = decoderFor(encoding, false)
        .decode(bytes)
        .replace(/^\uFFFD{1,3}/, "");
      const before = lenient.slice(0, Math.max(0, lenient.indexOf("\uFFFD")));
      const detail = `the text is not valid ${encoding}; name its encoding with charset, such as windows-1252`;
      throw atLine(new MillraceError("invalid_request", detail), line() + countLines(before));
    }
  }
}
