// Reads remote write 1.0 straight into a payload. Metadata and exemplars are passed over.
import { isUtf8 } from "node:buffer";
import {
  bufferOf,
  fromKey,
  type Key,
  keepShape,
  LIMITS,
  tooManyRecords,
  viewOf,
} from "../../../contract/index.ts";
import { shortened } from "../admission.ts";
import { labelSetOf } from "../labels.ts";
import { MAX_LABELS, MAX_LABELS_BYTES } from "../limits.ts";
import { PartialWrite } from "../partial-write.ts";
import { checkSampleCount, PayloadWriter } from "../payload.ts";
import { isTime, TIME_RULE } from "../time.ts";
import { decoding } from "./messages.ts";

const [VARINT, BIT_64, DELIMITED, BIT_32] = [0, 1, 2, 5];
/** The tags of the fields 1 and 2, when they are delimited. */
const [FIRST, SECOND] = [0x0a, 0x12];
const HISTOGRAMS = "native histograms are not stored; leave send_native_histograms off";

class WriteRequestReader {
  readonly write: PartialWrite;
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  readonly #payload: PayloadWriter;
  readonly #labelView: DataView;
  /** For each label of the series: where its name starts and ends, and then its value. */
  readonly #places = new Int32Array(4 * MAX_LABELS);
  #at = 0;
  #series = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
    // Labels take fewer bytes there than here, so its buffer never has to grow.
    this.#payload = new PayloadWriter(bytes.length);
    this.#labelView = viewOf(this.#payload.labels.bytes);
    this.write = new PartialWrite(undefined, this.#payload);
  }

  read(): void {
    for (const end = this.#bytes.length; this.#more(end); ) {
      const tag = this.#varint();
      if (this.#is(tag, 1, DELIMITED)) this.#readSeries(this.#endOfField(end));
      else this.#skip(tag, end);
    }
  }

  #readSeries(end: number): void {
    if (this.#series === LIMITS.recordsPerWrite) throw tooManyRecords();
    const { samples } = this.#payload;
    const before = samples.length;
    let labels = this.#readShortLabels(end);
    let histograms = 0;
    let untimely = 0;
    while (this.#more(end)) {
      const tag = this.#varint();
      if (this.#is(tag, 1, DELIMITED))
        this.#readLabel(this.#endOfField(end), Math.min(labels++, MAX_LABELS - 1));
      else if (this.#is(tag, 2, DELIMITED)) untimely += this.#readSample(this.#endOfField(end)) ? 0 : 1;
      else {
        if (this.#is(tag, 4, DELIMITED)) histograms++;
        this.#skip(tag, end);
      }
    }
    const count = samples.length - before;
    const fault =
      labels > MAX_LABELS ? `a series has at most ${MAX_LABELS} labels` : this.#writeLabels(labels);
    if (fault !== undefined) this.#refuse(labels, fault, count + histograms + untimely);
    else if (histograms > 0) this.#refuse(labels, HISTOGRAMS, histograms + untimely);
    else if (untimely > 0) this.#refuse(labels, `the time ${TIME_RULE}`, untimely);
    if (fault === undefined && count > 0) this.#payload.endSeries();
    else this.#payload.dropSeries();
    this.#series++;
  }

  /** Those that come first, with a name and then a value, and each length in one byte. Returns how many. */
  #readShortLabels(end: number): number {
    const bytes = this.#bytes;
    const places = this.#places;
    let at = this.#at;
    let count = 0;
    for (; count < MAX_LABELS && at + 6 <= end && bytes[at] === FIRST && bytes[at + 2] === FIRST; count++) {
      const length = bytes[at + 1] as number;
      const stop = at + 2 + length;
      const valueAt = at + 6 + (bytes[at + 3] as number);
      if (length >= 0x80 || stop > end || valueAt > stop) break;
      if (bytes[valueAt - 2] !== SECOND || bytes[valueAt - 1] !== stop - valueAt) break;
      places[4 * count] = at + 4;
      places[4 * count + 1] = valueAt - 2;
      places[4 * count + 2] = valueAt;
      places[4 * count + 3] = at = stop;
    }
    this.#at = at;
    return count;
  }

  #readLabel(end: number, label: number): void {
    const places = this.#places;
    places[4 * label] = places[4 * label + 1] = places[4 * label + 2] = places[4 * label + 3] = 0;
    while (this.#more(end)) {
      const tag = this.#varint();
      const place = this.#is(tag, 1, DELIMITED)
        ? 4 * label
        : this.#is(tag, 2, DELIMITED)
          ? 4 * label + 2
          : -1;
      if (place === -1) this.#skip(tag, end);
      else {
        const stop = this.#endOfField(end);
        places[place] = this.#at;
        places[place + 1] = this.#at = stop;
      }
    }
  }

  /** False if its time is out of bounds. */
  #readSample(end: number): boolean {
    let [time, high, low] = [0, 0, 0];
    while (this.#more(end)) {
      const tag = this.#varint();
      if (this.#is(tag, 1, BIT_64)) {
        low = this.#view.getUint32(this.#at, true);
        high = this.#view.getUint32(this.#at + 4, true);
        this.#at += 8;
      } else if (this.#is(tag, 2, VARINT)) time = this.#varint();
      else this.#skip(tag, end);
    }
    if (!isTime(time)) return false;
    checkSampleCount(this.#payload.samples.length + 1);
    this.#payload.samples.pushBits(time, high, low);
    return true;
  }

  /** Returns what is wrong with them, if anything. */
  #writeLabels(count: number): string | undefined {
    if (this.#copyLabels(count)) return undefined;
    const texts = this.#texts(count);
    if (!texts.every((text) => isUtf8(text))) return "a label is not UTF-8";
    const keys = texts.map((text) => bufferOf(text).toString("latin1"));
    const parsed = labelSetOf(
      Array.from({ length: count }, (_, at) => keys.slice(2 * at, 2 * at + 2) as [Key, Key]),
    );
    if ("fault" in parsed) return parsed.fault;
    this.#payload.setLabels(parsed.labels);
    return undefined;
  }

  /** The usual case: names in order, nothing empty, and all ASCII. False if they need a closer look. */
  #copyLabels(count: number): boolean {
    const [bytes, from, places] = [this.#bytes, this.#view, this.#places];
    const { labels } = this.#payload;
    const into = this.#labelView;
    let { length } = labels;
    let bits = 0;
    for (let place = 0; place < 4 * count; place += 2) {
      let at = places[place] as number;
      const end = places[place + 1] as number;
      if (at === end || ((place & 2) === 0 && place > 0 && !this.#follows(place))) return false;
      if (place > 0) into.setUint8(length++, place & 2 ? 0xfe : 0xff);
      for (; at + 4 <= end; at += 4, length += 4) {
        const word = from.getInt32(at, true);
        bits |= word;
        into.setInt32(length, word, true);
      }
      for (; at < end; at++) {
        bits |= bytes[at] as number;
        into.setUint8(length++, bytes[at] as number);
      }
    }
    if (count === 0 || (bits & 0x80808080) !== 0 || length - labels.length > MAX_LABELS_BYTES) return false;
    labels.length = length;
    return true;
  }

  /** Whether the name at `place` sorts after the one before it. */
  #follows(place: number): boolean {
    const [bytes, places] = [this.#bytes, this.#places];
    let before = places[place - 4] as number;
    for (let at = places[place] as number; at < (places[place + 1] as number); at++, before++) {
      if (before === places[place - 3]) return true;
      if (bytes[at] !== bytes[before]) return (bytes[at] as number) > (bytes[before] as number);
    }
    return false;
  }

  #texts(labels: number): Uint8Array[] {
    const places = this.#places;
    return Array.from({ length: 2 * labels }, (_, at) =>
      this.#bytes.subarray(places[2 * at], places[2 * at + 1]),
    );
  }

  #refuse(labels: number, reason: string, samples: number): void {
    const shown = this.#texts(Math.min(labels, 12)).map((text, at) => {
      const start = fromKey(bufferOf(text).toString("latin1", 0, 300));
      return (at === 0 ? "" : at % 2 ? ":" : ",") + JSON.stringify(start);
    });
    this.write.refuse(`record ${this.#series}, ${shortened(`{${shown.join("")}}`)}: ${reason}`, samples);
  }

  #more(end: number): boolean {
    if (this.#at > end) throw new RangeError("a field runs past the end of its message");
    return this.#at < end;
  }

  #is(tag: number, field: number, type: number): boolean {
    if (tag >>> 3 !== field) return false;
    if ((tag & 7) === type) return true;
    throw new RangeError(`field ${field} has the wire type ${tag & 7}`);
  }

  /** As a signed number of 64 bits. It is exact within ±2^53. */
  #varint(): number {
    const first = this.#bytes[this.#at++] as number;
    if (first < 0x80) return first;
    const start = --this.#at;
    let value = 0;
    for (let scale = 1; this.#at < start + 10; scale *= 0x80) {
      const byte = this.#view.getUint8(this.#at++);
      value += (byte & 0x7f) * scale;
      if (byte >= 0x80) continue;
      if (this.#at < start + 10) return value;
      const bits = this.#bytes
        .subarray(start, this.#at)
        .reduceRight((all, one) => (all << 7n) | BigInt(one & 0x7f), 0n);
      return Number(BigInt.asIntN(64, bits));
    }
    throw new RangeError("a number is too long");
  }

  #endOfField(end: number): number {
    const length = this.#varint();
    if (length < 0 || this.#at + length > end)
      throw new RangeError("a field runs past the end of its message");
    return this.#at + length;
  }

  #skip(tag: number, end: number): void {
    const type = tag & 7;
    if (tag < 8 || tag > 0xffffffff) throw new RangeError("a field has no number");
    if (type === VARINT) this.#varint();
    else if (type === DELIMITED) this.#at = this.#endOfField(end);
    else if (type === BIT_64 || type === BIT_32) this.#at += type === BIT_64 ? 8 : 4;
    else throw new RangeError(`field ${tag >>> 3} has the wire type ${type}`);
  }
}

keepShape(new WriteRequestReader(new Uint8Array(0)));

/** A series that is at fault is refused alone. A body that is no WriteRequest is refused whole. */
export function decodeWriteRequest(bytes: Uint8Array): PartialWrite {
  const reader = new WriteRequestReader(bytes);
  decoding("WriteRequest", () => reader.read());
  return reader.write;
}
