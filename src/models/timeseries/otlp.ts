// OTLP's metrics, into series.
import { assert, defineRoute, KiB, LIMITS, MiB, type RouteContext } from "../../contract/index.ts";
import { METRICS } from "../../otlp/envelope.ts";
import { answer, checkReached, openRequest, PROTOBUF, refuse } from "../../otlp/http.ts";
import { Report } from "../../otlp/report.ts";
import { partSender, WriteKeys } from "../../otlp/retries.ts";
import { type Group, seriesOf } from "../../otlp/series.ts";
import { parseLabels } from "./labels.ts";
import { type Outcome, PartialWrite, REFUSED } from "./partial-write.ts";
import { SAMPLE_BYTES } from "./samples.ts";

/** A request whose series take more is stored in several writes. A data point is never split. */
const PART_BYTES = 2 * MiB;
/** Each bucket repeats its point's labels, so the series of a request can be far larger than its body. */
const MAX_REQUEST_BYTES = 64 * MiB;
/** A payload exists in buffers that double, joined, and as the message of a call. */
const PAYLOAD_COPIES = 4;
const RESERVE_BYTES = 32 * KiB;

/** At least what a group takes in a write, or why it cannot be in one. */
function measure({ labels, series }: Group): { bytes: number } | { fault: string } {
  const lengthOf = (one: Group["series"][number]): number => Object.entries(one.labels).join().length;
  // If any series has too many labels, or too long ones, this one has.
  const longest = series.reduce((most, one) => (lengthOf(one) > lengthOf(most) ? one : most));
  const parsed = parseLabels({ ...labels, ...longest.labels });
  if ("fault" in parsed) return parsed;
  const bytes = series.length * (parsed.labels.length + SAMPLE_BYTES * longest.samples.length);
  return bytes > PART_BYTES
    ? { fault: `the series of a data point take at most ${PART_BYTES} bytes` }
    : { bytes };
}

/** The series of one write. */
class Part {
  readonly write = new PartialWrite();
  bytes = 0;
  isUnique = false;
  /** For each series, the number of its data point. That of a `target_info` is undefined. */
  readonly #points: (number | undefined)[] = [];

  hasRoom({ series }: Group, bytes: number): boolean {
    return this.bytes + bytes <= PART_BYTES && this.#points.length + series.length <= LIMITS.recordsPerWrite;
  }

  add(group: Group, bytes: number): void {
    const point = group.isPoint ? this.#points.length : undefined;
    for (const { labels, samples } of group.series) {
      const isAdded = this.write.add(
        { ...group.labels, ...labels },
        samples,
        group.isDelta ? "add" : undefined,
      );
      assert(isAdded, "the series of a group that has been measured are valid");
      this.#points.push(point);
    }
    this.bytes += bytes;
    this.isUnique ||= group.isUnique;
  }

  /** Names what the store did not take. */
  tell(report: Report, { receipt, refusedAdds, reasons }: Outcome): void {
    const points = new Set(refusedAdds.map((at) => this.#points[at]));
    points.delete(undefined);
    for (const [at, reason] of reasons.entries()) report.reject(reason, at === 0 ? points.size : 0);
    if (receipt?.expired) report.warn("samples older than the store's retentionSeconds were dropped");
  }
}

async function receive(context: RouteContext): Promise<Response> {
  const { request, memory } = context;
  const report = new Report();
  const body = await context.bytes();
  const message = await openRequest(context, body, METRICS, report);
  const keys = new WriteKeys(request, body);
  const sendPart = partSender();
  /** `send` has put these in the counter. */
  let counted = 0;

  async function send(part: Part, isLast: boolean): Promise<void> {
    const outcome = await part.write.send({
      count: context.count,
      writeEncoded(write) {
        const key = keys.next(write.payload, { isUnique: part.isUnique, isLast });
        return sendPart(() => context.writeEncoded(write, key));
      },
    });
    if (outcome.receipt) checkReached(context.respond(outcome.receipt));
    const before = report.rejected;
    part.tell(report, outcome);
    counted += report.rejected - before;
  }

  let part = new Part();
  let [requestBytes, heldBytes] = [0, 0];
  for (const group of seriesOf(message, report)) {
    if (group.series.length === 0) continue;
    const size =
      requestBytes < MAX_REQUEST_BYTES
        ? measure(group)
        : { fault: `the series of a request take at most ${MAX_REQUEST_BYTES} bytes` };
    if ("fault" in size) {
      report.reject(`${group.name}: ${size.fault}`, Number(group.isPoint));
      continue;
    }
    if (!part.hasRoom(group, size.bytes)) {
      await send(part, false);
      part = new Part();
    }
    const moreBytes = PAYLOAD_COPIES * (part.bytes + size.bytes) - heldBytes;
    if (moreBytes >= RESERVE_BYTES) {
      await memory.reserve(moreBytes);
      heldBytes += moreBytes;
    }
    part.add(group, size.bytes);
    requestBytes += size.bytes;
  }
  await send(part, true);
  if (report.rejected > counted) await context.count(REFUSED, report.rejected - counted);
  return answer(request, METRICS, report);
}

export const otlpRoute = defineRoute({
  method: "POST",
  path: "/v1/metrics",
  scope: "write",
  summary: "OpenTelemetry metrics: OTLP over HTTP, as protobuf or JSON",
  body: PROTOBUF,
  answer: PROTOBUF,
  refuse,
  handle: receive,
});
