import {
  invalidRecord,
  type MillraceError,
  recordTooDeep,
  recordTooLarge,
  tooManyRecords,
} from "../base/errors.ts";
import { endOfValue, INCOMPLETE, skipSpace, TOO_DEEP } from "../base/json-text.ts";
import { KiB, LIMITS } from "../base/limits.ts";
import { countLines, located, type Splitter } from "./source.ts";
import type { validValueAt } from "./valid-json.ts";

/** The limit, and room for what a model's export adds to a record. Whoever takes the records holds them to the limit. */
export const MAX_RECORD_BYTES = LIMITS.recordBytes + 16 * KiB;

/** Less text does not pay for compiling the expression that proves JSON valid. */
const PROVING_CHARACTERS = 4 * KiB;
const MAX_MISSES = 8;

/** `isValid`: the text is known to be JSON. Otherwise it may be anything, but it does not nest too deep. */
type Emit = (text: string, line: number, isValid: boolean) => void;

/** `values`: NDJSON. `first`, `item` and `comma`: what comes next in an array. `closed`: after it. */
type Place = "start" | "values" | "first" | "item" | "comma" | "closed";

function mayHoldTwoLines(text: string): boolean {
  const trimmed = text.trimEnd();
  return trimmed.includes("\n") || trimmed.includes("\r");
}

/** Cuts one JSON value, an array of them, or NDJSON. It leaves the account of a fault in one to JSON.parse. */
export class JsonSplitter implements Splitter {
  readonly #maxRecords: number;
  readonly #emit: Emit;
  readonly #prove: typeof validValueAt | undefined;
  #place: Place;
  #pending = "";
  /** The line on which `#pending` starts. */
  #line = 1;
  #count = 0;
  /** Records that could not be proved valid, less those that could. */
  #misses = 0;

  /** With `ndjson`, an array is a record, even if it is the only one. Without `prove`, no text `isValid`. */
  constructor(ndjson: boolean, maxRecords: number, emit: Emit, prove?: typeof validValueAt) {
    this.#prove = prove;
    this.#emit = emit;
    this.#place = ndjson ? "values" : "start";
    this.#maxRecords = maxRecords;
  }

  get line(): number {
    return this.#line + countLines(this.#pending);
  }

  /** The length of the record that is not complete yet. */
  get pendingLength(): number {
    return this.#place === "start" ? 0 : this.#pending.length;
  }

  push(more: string, last: boolean): void {
    const text = this.#pending + more;
    let lineEnd = text.indexOf("\n");
    const moveTo = (to: number): number => {
      for (; lineEnd !== -1 && lineEnd < to; lineEnd = text.indexOf("\n", lineEnd + 1)) this.#line++;
      return to;
    };
    let at = moveTo(skipSpace(text, 0));
    try {
      while (at < text.length) {
        const next = this.#place === "start" ? this.#begin(text, at, last) : this.#step(text, at, last);
        if (next === INCOMPLETE) break;
        at = moveTo(skipSpace(text, next));
      }
      if (last && this.#place !== "values" && this.#place !== "start" && this.#place !== "closed")
        throw this.#refuse("the array is not closed");
    } catch (error) {
      throw located(error, this.#line);
    }
    this.#pending = text.slice(at);
  }

  /** An array holds the records, unless more follows it: it is then the first line of NDJSON. */
  #begin(text: string, at: number, last: boolean): number {
    this.#place = "values";
    if (text[at] !== "[") return at;
    // Only this much decides, so that it makes no difference how much has arrived.
    const head = text.slice(at, at + LIMITS.recordBytes);
    const whole = last || head.length === LIMITS.recordBytes;
    const end = mayHoldTwoLines(head) ? endOfValue(head, 0) : INCOMPLETE;
    const follower = end < 0 ? head.length : skipSpace(head, end);
    if (follower < head.length && /[\r\n]/.test(head.slice(end, follower))) return at;
    if (!whole && end !== TOO_DEEP && follower === head.length) {
      this.#place = "start";
      return INCOMPLETE;
    }
    this.#place = "first";
    return at + 1;
  }

  #step(text: string, at: number, last: boolean): number {
    const place = this.#place;
    const character = text[at];
    if (place === "closed") throw this.#refuse("there is more after the array");
    if (character === "]" && (place === "first" || place === "comma")) this.#place = "closed";
    else if (place !== "comma") return this.#record(text, at, last);
    else if (character === ",") this.#place = "item";
    else throw this.#refuse('expected "," or "]" before it');
    return at + 1;
  }

  #record(text: string, at: number, last: boolean): number {
    if (this.#prove && text.length >= PROVING_CHARACTERS && this.#misses < MAX_MISSES) {
      const valid = this.#prove(text, at);
      this.#misses = valid === undefined ? this.#misses + 1 : Math.max(0, this.#misses - 1);
      if (valid !== undefined) return at + this.#give(valid, true);
    }
    if (",]}".includes(text[at] as string)) {
      if (this.#place === "item" && text[at] === "]") throw this.#refuse("a comma follows the last record");
      const hint = this.#place === "values" && this.#line === 1 ? "; for CSV, give format=csv" : "";
      throw this.#refuse(`is not JSON: it starts with "${text[at]}"${hint}`);
    }
    let end = endOfValue(text, at);
    if (end === TOO_DEEP || (end === INCOMPLETE ? text.length : end) - at > MAX_RECORD_BYTES)
      throw this.#beyondLimits(text.slice(at, at + MAX_RECORD_BYTES + 1));
    if (end === INCOMPLETE && !last) return INCOMPLETE;
    // A number ends with the text. Anything else that is cut short gets JSON.parse's account of it.
    if (end === INCOMPLETE) end = text.length;
    return at + this.#give(text.slice(at, end), false);
  }

  #give(record: string, isValid: boolean): number {
    if (++this.#count > this.#maxRecords) throw tooManyRecords();
    this.#emit(record, this.#line, isValid);
    if (this.#place !== "values") this.#place = "comma";
    return record.length;
  }

  #beyondLimits(start: string): MillraceError {
    if (endOfValue(start, 0) === TOO_DEEP) return recordTooDeep(this.#count);
    // A line that was cut short takes in all the lines after it.
    if (this.#place === "values" && /[^\s,:[]\r?\n\{/.test(start))
      return this.#refuse("is not JSON: a bracket or a quote is not closed");
    return recordTooLarge(this.#count);
  }

  #refuse(reason: string): MillraceError {
    return invalidRecord(this.#count, "", reason);
  }
}
