// How a write lies in the WAL.
import type * as z from "zod";
import {
  bufferOf,
  type Codec,
  concat,
  type Encoder,
  LIMITS,
  MillraceError,
  viewOf,
} from "../../contract/index.ts";
import { type Batch, RECORD_SAMPLES, seriesJson } from "./batch.ts";
import { ByteReader, ByteWriter } from "./bytes.ts";
import { hashOf } from "./hash.ts";
import type { LabelSet } from "./labels.ts";
import { MAX_WRITE_SAMPLES } from "./limits.ts";
import type { Kind, record } from "./record.ts";
import { SAMPLE_BYTES, Samples } from "./samples.ts";

/** A write that needs no more stays at version 1, since its bytes are what an idempotency key is tied to. */
const PLAIN = 1;
const VERSION = 2;
const KINDS = [undefined, "add", "total"] as const;

export interface SeriesWrite extends Batch {
  hashes: Float64Array;
  labelBytes: number;
  /** Series over the limit are left out, instead of refusing the write. */
  partial: boolean;
  /** It does not come from the WAL. One that does was accepted, perhaps by a release with another limit. */
  arriving: boolean;
}

/** Takes a series' samples and the bytes of its labels, then `endSeries` or `dropSeries`, and so on. */
export class PayloadWriter {
  readonly samples = new Samples();
  readonly labels: ByteWriter;
  count = 0;
  readonly #sizes = new ByteWriter();
  readonly #kinds = new ByteWriter();
  #labelsEnd = 0;
  #samplesEnd = 0;

  constructor(labelBytes = 256) {
    this.labels = new ByteWriter(labelBytes);
  }

  get sizeBytes(): number {
    return this.labels.bytes.length + this.samples.heldBytes;
  }

  /** Replaces what has been written of this series' labels. */
  setLabels(labels: LabelSet): void {
    this.labels.length = this.#labelsEnd;
    this.labels.text(labels);
  }

  endSeries(kind?: Kind): void {
    const { labels, samples } = this;
    checkSampleCount(samples.length);
    if (labels.length > LIMITS.payloadBytes)
      throw new MillraceError(
        "too_large",
        `the labels of a write have at most ${LIMITS.payloadBytes} bytes; send fewer series at once`,
      );
    this.#sizes.unsigned(labels.length - this.#labelsEnd);
    this.#sizes.unsigned(samples.length - this.#samplesEnd);
    this.#kinds.byte(kind ? KINDS.indexOf(kind) : 0);
    this.#labelsEnd = labels.length;
    this.#samplesEnd = samples.length;
    this.count++;
  }

  dropSeries(): void {
    this.labels.length = this.#labelsEnd;
    this.samples.length = this.#samplesEnd;
  }

  finish(partial = false): Uint8Array {
    const { samples } = this;
    const kinds = this.#kinds.written;
    const plain = !partial && !kinds.some(Boolean);
    const head = new ByteWriter();
    head.byte(plain ? PLAIN : VERSION);
    head.unsigned(this.count);
    if (!plain) head.append(concat([Uint8Array.of(Number(partial)), kinds]));
    head.append(this.#sizes.written);
    let at = head.length + this.labels.length;
    const payload = new Uint8Array(at + samples.length * SAMPLE_BYTES);
    payload.set(head.written);
    payload.set(this.labels.written, head.length);
    const view = viewOf(payload);
    for (let index = 0; index < samples.length; index++, at += SAMPLE_BYTES) {
      view.setFloat64(at, samples.time(index), true);
      view.setUint32(at + 8, samples.low(index), true);
      view.setUint32(at + 12, samples.high(index), true);
    }
    return payload;
  }
}

export function checkSampleCount(count: number): void {
  if (count > MAX_WRITE_SAMPLES)
    throw new MillraceError(
      "too_large",
      `a write holds at most ${MAX_WRITE_SAMPLES} samples; send fewer at once`,
    );
}

function decode(payload: Uint8Array): SeriesWrite {
  const reader = new ByteReader(payload, () => "a logged write");
  const plain = reader.version(VERSION) === PLAIN;
  const count = reader.count();
  const partial = !plain && reader.byte() === 1;
  const codes = reader.take(plain ? 0 : count);
  if (codes.some((code) => code >= KINDS.length)) reader.fail("a series is of an unknown kind");
  const lengths: number[] = [];
  const counts: number[] = [];
  let labelBytes = 0;
  let total = 0;
  for (let at = 0; at < count; at++) {
    labelBytes += lengths[at] = reader.unsigned();
    total += counts[at] = reader.unsigned();
  }
  const bytes = reader.take(labelBytes);
  const pairs = viewOf(reader.take(total * SAMPLE_BYTES));
  reader.end();

  const [text, view] = [bufferOf(bytes).toString("latin1"), viewOf(bytes)];
  const hashes = new Float64Array(count);
  let end = 0;
  const labels = lengths.map((length, at) => {
    end += length;
    hashes[at] = hashOf(view, end - length, end);
    return text.slice(end - length, end);
  });
  const { times, values, words } = new Samples(new Float64Array(total), new Float64Array(total));
  for (let at = 0; at < total; at++) {
    times[at] = pairs.getFloat64(at * SAMPLE_BYTES, true);
    words[2 * at] = pairs.getUint32(at * SAMPLE_BYTES + 8, true);
    words[2 * at + 1] = pairs.getUint32(at * SAMPLE_BYTES + 12, true);
  }
  const kinds = codes.some(Boolean) ? Array.from(codes, (code) => KINDS[code]) : undefined;
  return { labels, counts, kinds, times, values, hashes, labelBytes, partial, arriving: false };
}

type Checked = z.output<typeof record>;

function encoder(): Encoder<Checked> {
  const writer = new PayloadWriter();
  return {
    add({ labels, samples, kind }) {
      writer.samples.reserve(samples.length);
      // Adding 0 makes a time of -0 the same as 0.
      for (const [time, value] of samples) writer.samples.push(time + 0, value);
      writer.setLabels(labels);
      writer.endSeries(kind);
    },
    finish: () => writer.finish(),
    get sizeBytes() {
      return writer.sizeBytes;
    },
  };
}

export const codec: Codec<Checked, SeriesWrite> = {
  encode(records) {
    const one = encoder();
    for (const each of records) one.add(each, "");
    return one.finish();
  },
  encoder,
  decode,
  export: (payload) => seriesJson(decode(payload), RECORD_SAMPLES),
};
