// OTLP's traces and logs, into a table.
import {
  defineRoute,
  hasCode,
  KiB,
  LIMITS,
  MiB,
  MillraceError,
  type Route,
  type RouteContext,
} from "../../contract/index.ts";
import { LOGS, type Signal, TRACES } from "../../otlp/envelope.ts";
import { answer, checkReached, openRequest, PROTOBUF, refuse } from "../../otlp/http.ts";
import { Report } from "../../otlp/report.ts";
import { partSender, WriteKeys } from "../../otlp/retries.ts";
import { type Cells, COLUMNS, rowsOf } from "../../otlp/rows.ts";
import { PayloadWriter } from "./payload.ts";
import { type Column, Schema } from "./schema.ts";

/** A request whose rows take more is stored in several writes. */
const PART_BYTES = 2 * MiB;
/** A payload exists in pieces, joined, and as the message of a call. */
const PAYLOAD_COPIES = 3;
const RESERVE_BYTES = 32 * KiB;
const NAMES = Object.keys(COLUMNS) as (keyof Cells)[];

/** The rows of one write. */
class Part {
  readonly writer = new PayloadWriter();
  readonly #columns = NAMES.map((name) => [name, this.writer.addColumn(name)] as const);
  #firstTime: string | undefined;
  #hasTwoTimes = false;
  #hasSpanId = false;

  add(cells: Cells): void {
    for (const [name, column] of this.#columns) {
      const json = cells[name];
      if (json !== undefined) this.writer.addCell(column, json);
    }
    this.writer.endRow();
    this.#firstTime ??= cells.time;
    this.#hasTwoTimes ||= cells.time !== this.#firstTime;
    this.#hasSpanId ||= cells.span_id !== undefined;
  }

  get isFull(): boolean {
    return this.writer.sizeBytes >= PART_BYTES || this.writer.count === LIMITS.recordsPerWrite;
  }

  /**
   * Whether the same log records can only be a retry. Two Workers can log the same in one millisecond, and
   * so can one Worker twice. A span id rules out the first, and a clock that moved the second.
   */
  get isUnique(): boolean {
    return this.#hasSpanId && this.#hasTwoTimes;
  }
}

/** Why the table will never take these rows, if that is what `error` comes from. */
async function misfitOf(error: unknown, { read }: RouteContext): Promise<MillraceError | undefined> {
  const isOfType = hasCode(error, "backpressure") && (error as MillraceError).context.retryAfterMs === 0;
  if (!isOfType && !hasCode(error, "invalid_record")) return undefined;
  const schema = new Schema((await read<{ columns: Column[] }>("schema", {})).columns);
  const typeOf = (name: keyof Cells): string => schema.find(name)?.type ?? COLUMNS[name];
  const other = NAMES.find((name) => typeOf(name) !== COLUMNS[name]);
  if (isOfType && !other) return undefined;
  const reason = other
    ? `its column "${other}" is a ${typeOf(other)}, and not a ${COLUMNS[other]}`
    : (error as MillraceError).message;
  const detail = `this table cannot take OTLP: ${reason}; export to a table that does not exist yet`;
  return new MillraceError("invalid_request", detail, {}, { cause: error });
}

async function receive(context: RouteContext, signal: Signal): Promise<Response> {
  const { request, memory } = context;
  const report = new Report();
  const body = await context.bytes();
  const message = await openRequest(context, body, signal, report);
  const keys = new WriteKeys(request, body);
  const sendPart = partSender();

  async function write(part: Part, isLast: boolean): Promise<void> {
    const { count } = part.writer;
    const payload = part.writer.finish(Object.values(COLUMNS));
    const key = keys.next(payload, { isUnique: signal === TRACES || part.isUnique, isLast });
    const receipt = await sendPart(() => context.writeEncoded({ payload, count }, key)).catch(
      async (error: unknown) => {
        throw (await misfitOf(error, context)) ?? error;
      },
    );
    checkReached(context.respond(receipt));
    if (receipt.expired)
      report.reject("some are older than the table's retentionSeconds", Number(receipt.expired));
  }

  context.createWith({ timeColumn: "time", columns: COLUMNS });
  let part = new Part();
  let heldBytes = 0;
  for (const cells of rowsOf(message, signal, report, Date.now())) {
    if (part.isFull) {
      await write(part, false);
      part = new Part();
    }
    part.add(cells);
    const moreBytes = PAYLOAD_COPIES * part.writer.sizeBytes - heldBytes;
    if (moreBytes < RESERVE_BYTES) continue;
    await memory.reserve(moreBytes);
    heldBytes += moreBytes;
  }
  if (part.writer.count > 0) await write(part, true);
  if (report.rejected > 0) await context.count(REJECTED, report.rejected);
  return answer(request, signal, report);
}

const REJECTED = "rejected_records_total";
export const OTLP_COUNTERS = {
  [REJECTED]: "Spans and log records of OTLP that a partial success named as rejected",
};

export const OTLP_ROUTES: Route[] = [TRACES, LOGS].map((signal) =>
  defineRoute({
    method: "POST",
    path: `/v1/${signal.name}`,
    scope: "write",
    summary: `OpenTelemetry ${signal.name}: OTLP over HTTP, as protobuf or JSON`,
    body: PROTOBUF,
    answer: PROTOBUF,
    refuse,
    handle: (context) => receive(context, signal),
  }),
);
