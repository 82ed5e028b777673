import { LIMITS } from "./limits.ts";

const STATUS = {
  invalid_record: 400,
  invalid_request: 400,
  limit_exceeded: 400,
  unauthorized: 401,
  forbidden: 403,
  not_found: 404,
  method_not_allowed: 405,
  fenced: 409,
  conflict: 409,
  write_lost: 410,
  snapshot_expired: 410,
  condition_failed: 412,
  too_large: 413,
  unsupported_media_type: 415,
  idempotency_conflict: 422,
  backpressure: 429,
  corrupt: 500,
  internal: 500,
  unavailable: 503,
} as const;

export type ErrorCode = keyof typeof STATUS;

/** Where in a request the fault lies, and when to try again. */
export interface ErrorContext {
  /** The record's position in its write, from 0. */
  index?: number;
  field?: string;
  /** The line of the input, from 1. */
  line?: number;
  /** The offset of the fault in the text of a query, from 0, as JavaScript counts a string. */
  position?: number;
  /** The write was logged under this epoch before the fault. */
  epoch?: number;
  /** Where a log now starts. */
  start?: number;
  retryAfterMs?: number;
}

/** An RFC 9457 problem document. */
export interface Problem extends ErrorContext {
  type: string;
  title: string;
  status: number;
  code: ErrorCode;
  detail: string;
}

/**
 * Every error that Millrace reports.
 *
 * @example
 * if (error instanceof MillraceError && error.code === "condition_failed") return readAgain();
 */
export class MillraceError extends Error {
  override readonly name = "MillraceError";
  readonly code: ErrorCode;
  readonly status: number;
  readonly context: ErrorContext;

  constructor(code: ErrorCode, detail: string, context: ErrorContext = {}, options?: ErrorOptions) {
    super(detail, options);
    this.code = code;
    this.status = STATUS[code] ?? 500;
    this.context = context;
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof MillraceError && codes.includes(error.code);
}

/** No more calls can be made in this invocation. The next one starts afresh. */
export class OutOfSubrequests extends MillraceError {
  constructor(cause: unknown) {
    const detail = "this request has made all the subrequests that Cloudflare allows; do less in one request";
    super("limit_exceeded", `${detail}, or raise [limits] subrequests`, {}, { cause });
  }
}

/** The platform's refusal to make a call, which no retry can change, if `cause` is one. */
export function platformRefusal(cause: unknown): MillraceError | undefined {
  const message = messageOf(cause);
  if (/too many (subrequests|API requests)/i.test(message)) return new OutOfSubrequests(cause);
  if (!/RPC arguments or return values are limited/.test(message)) return undefined;
  const detail =
    "a call between Workers and its answer hold at most 32 MiB each; send or ask for less at a time";
  return new MillraceError("too_large", detail, {}, { cause });
}

/** Whether work that failed so may pass when an alarm tries it again soon. */
export function mayPass(error: unknown): boolean {
  return hasCode(error, "unavailable", "backpressure") || error instanceof OutOfSubrequests;
}

/** These refusals say that nothing was stored, which an earlier try that got no answer leaves open. */
export function stillUnknown(error: unknown, unanswered: Error | undefined): unknown {
  return unanswered && (hasCode(error, "backpressure") || error instanceof OutOfSubrequests)
    ? unanswered
    : error;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Whether an error is one for the operator to see, and not only the caller. */
export function isUnexpected(error: unknown): boolean {
  return !(error instanceof MillraceError) || hasCode(error, "corrupt", "internal");
}

export function traceOf(error: unknown): string {
  return (error instanceof Error && error.stack) || messageOf(error);
}

export function toProblem(error: unknown): Problem {
  const { code, status, message, context } =
    error instanceof MillraceError ? error : new MillraceError("internal", messageOf(error));
  const title = code.replaceAll("_", " ");
  return { type: `urn:millrace:${code}`, title, status, code, detail: message, ...context };
}

export function fromProblem({ type, title, status, code, detail, ...context }: Problem): MillraceError {
  return new MillraceError(code, detail, context);
}

/** RPC keeps only the message of an error, so errors travel as values. */
export type Outcome<T = unknown> = { value: T } | { problem: Problem };

export function unwrap<T>(outcome: Outcome<T>): T {
  if ("problem" in outcome) throw fromProblem(outcome.problem);
  return outcome.value;
}

/**
 * Refuses a write because of one of its records.
 *
 * @example
 * throw invalidRecord(3, "values", "has 5 dimensions, but the store has 128");
 */
export function invalidRecord(index: number, field: string, reason: string): MillraceError {
  if (field === "") return new MillraceError("invalid_record", `record ${index}: ${reason}`, { index });
  return new MillraceError("invalid_record", `record ${index}, field "${field}": ${reason}`, {
    index,
    field,
  });
}

export function tooManyRecords(): MillraceError {
  return new MillraceError(
    "too_large",
    `a write holds at most ${LIMITS.recordsPerWrite} records; send fewer at once`,
  );
}

export function recordTooLarge(index: number): MillraceError {
  return new MillraceError("too_large", `record ${index}: a record has at most ${LIMITS.recordBytes} bytes`, {
    index,
  });
}

export function recordTooDeep(index: number): MillraceError {
  return invalidRecord(index, "", `JSON nests at most ${LIMITS.jsonDepth} deep`);
}

/** `error`, saying also which line of the input it is about. */
export function atLine(error: MillraceError, line: number): MillraceError {
  return new MillraceError(error.code, `line ${line}: ${error.message}`, { ...error.context, line });
}

export function corrupt(object: string, reason: string): MillraceError {
  return new MillraceError("corrupt", `${object} is damaged: ${reason}`);
}

export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${invariant}`);
}

export function backpressure(detail: string, retryAfterMs: number): MillraceError {
  return new MillraceError("backpressure", detail, { retryAfterMs });
}

type More = [context?: MillraceError["context"], options?: ErrorOptions];

export function notFound(detail: string): MillraceError {
  return new MillraceError("not_found", detail);
}

export function fenced(detail: string): MillraceError {
  return new MillraceError("fenced", detail);
}

export function unauthorized(detail: string): MillraceError {
  return new MillraceError("unauthorized", detail);
}

export function unavailable(detail: string, ...more: More): MillraceError {
  return new MillraceError("unavailable", detail, ...more);
}

export function invalidRequest(detail: string, ...more: More): MillraceError {
  return new MillraceError("invalid_request", detail, ...more);
}
