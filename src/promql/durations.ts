// Numbers, durations, and the arithmetic that PromQL allows where it takes a duration.
import { ARITHMETIC, type Operate, PRECEDENCE, UNARY } from "./operators.ts";
import type { Scanner } from "./scanner.ts";
import type { Span } from "./syntax.ts";

const UNITS_MS = [365 * 86_400_000, 7 * 86_400_000, 86_400_000, 3_600_000, 60_000, 1000, 1];
const DURATION = /^(?=.)(?:(\d+)y)?(?:(\d+)w)?(?:(\d+)d)?(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?(?:(\d+)ms)?$/;
const NUMERAL = /0x\w*|(?:\d|\.\d)(?:e[-+]\d|[\w.])*|(?:inf|nan)(?![\w:])/iy;
const DECIMAL = /^(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?$/;
/** What Prometheus's 64 bits of nanoseconds hold. */
export const MAX_DURATION_MS = 9_223_372_036_854;
const MAX_DEPTH = 64;

/** Of a text such as `1h30m`. NaN for any other. */
export function durationMs(text: string): number {
  const counts = DURATION.exec(text);
  if (!counts) return Number.NaN;
  return UNITS_MS.reduce((sum, unit, at) => sum + unit * Number(counts[at + 1] ?? 0), 0);
}

/** A duration is its number of seconds. */
export function scanNumber(scanner: Scanner): number | undefined {
  const at = scanner.at;
  const written = scanner.take(NUMERAL);
  if (written === undefined) return undefined;
  const text = written.toLowerCase();
  if (text === "inf") return Infinity;
  if (text === "nan") return Number.NaN;
  const digits = text.replace(/(?<=\d)_(?=\d)/g, "");
  let value = durationMs(written) / 1000;
  if (/^0x(?:_?[\da-f])+$/.test(text)) value = Number(text.replaceAll("_", ""));
  else if (/^0[0-7]+$/.test(digits)) value = Number.parseInt(digits, 8);
  else if (DECIMAL.test(digits)) value = Number(digits);
  if (Number.isFinite(value)) return value;
  return scanner.fail(`${written} is neither a number nor a duration such as 1h30m`, at);
}

/** Reads durations, and gives them in milliseconds. */
export class Durations {
  readonly #scanner: Scanner;
  readonly #span: Span;

  constructor(scanner: Scanner, span: Span) {
    this.#scanner = scanner;
    this.#span = span;
  }

  /** Between square brackets. */
  positive(): number {
    const at = this.#scanner.at;
    const ms = this.#inMs(this.#expression(0, 0), at);
    return ms > 0 ? ms : this.#scanner.fail("a duration must be greater than 0", at);
  }

  /** In `a offset 1m + 2` the sum is the query's, and not the duration's. */
  offset(): number {
    const scanner = this.#scanner;
    const at = scanner.at;
    // Prometheus's grammar reads on after a parenthesis or a second sign.
    if (scanner.peek(/\(|[-+]\s*[-+]/y)) return this.#inMs(this.#expression(0, 0), at);
    return this.#inMs((scanner.take(/[-+]/y) === "-" ? -1 : 1) * this.#operand(0), at);
  }

  #inMs(seconds: number, at: number): number {
    const ms = Math.round(seconds * 1000);
    return Math.abs(ms) <= MAX_DURATION_MS ? ms : this.#scanner.fail("the duration is out of range", at);
  }

  #expression(above: number, depth: number): number {
    const scanner = this.#scanner;
    if (depth > MAX_DEPTH) scanner.fail(`a duration nests at most ${MAX_DEPTH} deep`);
    const sign = scanner.take(/[-+]/y);
    let value = sign ? (sign === "-" ? -1 : 1) * this.#expression(UNARY, depth + 1) : this.#operand(depth);
    for (;;) {
      const operator = scanner.peek(/[-+*/%^]/y) ?? "";
      const precedence = PRECEDENCE[operator] ?? 0;
      if (precedence <= above) return value;
      const at = scanner.at;
      scanner.take(operator);
      const right = this.#expression(Math.min(precedence, UNARY), depth + 1);
      if (right === 0 && "/%".includes(operator)) scanner.fail("a duration is divided by zero", at);
      value = (ARITHMETIC[operator] as Operate)(value, right);
    }
  }

  #operand(depth: number): number {
    const scanner = this.#scanner;
    const name = scanner.take(/(?:step|range|min_of|max_of)\b/iy)?.toLowerCase();
    if (!name && !scanner.peek("("))
      return scanNumber(scanner) ?? scanner.unexpected("a duration such as 5m");
    scanner.expect("(");
    const { start, end, step } = this.#span;
    const isOfQuery = name === "step" || name === "range";
    let value = isOfQuery ? (name === "step" ? step : end - start) / 1000 : this.#expression(0, depth + 1);
    if (name && !isOfQuery) {
      scanner.expect(",");
      value = (name === "min_of" ? Math.min : Math.max)(value, this.#expression(0, depth + 1));
    }
    scanner.expect(")");
    return value;
  }
}
