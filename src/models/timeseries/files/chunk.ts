// Some samples of one series. Whole bytes, not bits: the page's zstd then removes what repeats.
import type { ByteReader, ByteWriter } from "../bytes.ts";
import type { Samples } from "../samples.ts";
import { MAX_INTEGER, readIntegers, writeIntegers } from "./integers.ts";
import { readXors, writeXors } from "./xors.ts";

export const CHUNK_SAMPLES = 1024;
/** Fewer values are not worth a search for their encoding. */
const FEW = 4;
const XOR = 0xff;
const SCALES = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
/** Arithmetic leaves decimals such as 51.846000000000004, which is so many floats or fewer from 51.846. */
const MAX_NUDGE = 8;
/** Above this, any float is within a nudge of a decimal. */
const MAX_NUDGED = 2 ** 44;
const UNFIT = MAX_NUDGE + 1;
const BYTES_PER_DIGIT = 0.45;
const UNFIT_BYTES = 9;

// Used within one call, between which nothing is kept.
const numbers = new Float64Array(CHUNK_SAMPLES);
const nudges = new Int8Array(CHUNK_SAMPLES);
const tally = new Uint16Array(SCALES.length + 1);
const float = new Float64Array(1);
const floatWords = new Uint32Array(float.buffer);

/** Where the chunk that starts at `start` ends. */
export function chunkEnd(samples: Samples, start: number): number {
  const end = Math.min(samples.length, start + CHUNK_SAMPLES);
  const latest = samples.time(start) + MAX_INTEGER;
  return samples.time(end - 1) < latest ? end : samples.seek(latest, end);
}

/** How many floats lie from `whole / scale` to the value at `at`, or UNFIT. */
function nudgeOf(samples: Samples, at: number, whole: number, scale: number): number {
  const size = Math.abs(whole);
  if (!(size <= MAX_INTEGER)) return UNFIT;
  float[0] = whole / scale;
  if (floatWords[1] !== samples.high(at)) return UNFIT;
  const nudge = samples.low(at) - (floatWords[0] as number);
  return nudge === 0 || (Math.abs(nudge) <= MAX_NUDGE && size <= MAX_NUDGED) ? nudge : UNFIT;
}

function wholeOf(samples: Samples, at: number, scale: number): number {
  return Math.round(samples.number(at) * scale) + 0;
}

/** The number of decimals that makes the values smallest, judged by every `stride`th; or XOR. */
function digitsFor(samples: Samples, start: number, end: number, stride: number): number {
  tally.fill(0);
  let seen = 0;
  for (let at = start; at < end; at += stride, seen++) {
    let digits = 0;
    for (; digits < SCALES.length; digits++) {
      const scale = SCALES[digits] as number;
      if (nudgeOf(samples, at, wholeOf(samples, at, scale), scale) !== UNFIT) break;
    }
    tally[digits] = (tally[digits] as number) + 1;
  }
  let best = XOR;
  let least = Infinity;
  for (let digits = 0, unfit = seen; digits < SCALES.length; digits++) {
    unfit -= tally[digits] as number;
    const bytes = seen * digits * BYTES_PER_DIGIT + unfit * UNFIT_BYTES;
    if (bytes >= least || unfit > seen / 4) continue;
    best = digits;
    least = bytes;
  }
  return best;
}

/** Fills `numbers` and `nudges`, and returns how many values do not fit. */
function scaleBy(samples: Samples, start: number, end: number, digits: number): number {
  const scale = SCALES[digits] as number;
  let unfit = 0;
  for (let at = start, last = 0; at < end; at++) {
    const whole = wholeOf(samples, at, scale);
    const nudge = nudgeOf(samples, at, whole, scale);
    if (nudge === UNFIT) unfit++;
    else last = whole;
    numbers[at - start] = last;
    nudges[at - start] = nudge;
  }
  return unfit;
}

function writeValues(writer: ByteWriter, samples: Samples, start: number, end: number): void {
  const count = end - start;
  let digits = count < FEW ? XOR : digitsFor(samples, start, end, (count >> 5) | 1);
  if (digits !== XOR && scaleBy(samples, start, end, digits) > count / 64) {
    digits = digitsFor(samples, start, end, 1);
    if (digits !== XOR) scaleBy(samples, start, end, digits);
  }
  writer.byte(digits);
  if (digits === XOR) {
    writeXors(writer, samples, start, end);
    return;
  }
  writeIntegers(writer, numbers, count);
  for (let at = 0, last = -1; at < count; at++) {
    const nudge = nudges[at] as number;
    if (nudge === 0) continue;
    writer.unsigned(at - last);
    writer.signed(nudge);
    last = at;
    if (nudge !== UNFIT) continue;
    writer.word(samples.low(start + at));
    writer.word(samples.high(start + at));
  }
  writer.byte(0);
}

/** The count and the first time are not written: the chunk's page has them. */
export function writeChunk(writer: ByteWriter, samples: Samples, start: number, end: number): void {
  const count = end - start;
  if (count < FEW) {
    for (let at = start + 1; at < end; at++) writer.unsigned(samples.time(at) - samples.time(at - 1));
  } else {
    for (let at = 0; at < count; at++) numbers[at] = samples.time(start + at) - samples.time(start);
    writeIntegers(writer, numbers, count);
  }
  writeValues(writer, samples, start, end);
}

/** Adds a chunk's samples to the end of `into`. */
export function readChunk(reader: ByteReader, count: number, first: number, into: Samples): void {
  into.reserve(count);
  const { times, values, words, length: start } = into;
  const end = start + count;
  into.length = end;
  times[start] = first;
  if (count >= FEW) readIntegers(reader, times, start, end, first);
  else for (let at = start + 1; at < end; at++) times[at] = into.time(at - 1) + reader.unsigned();

  const digits = reader.byte();
  if (digits === XOR) {
    readXors(reader, into, start, end);
    return;
  }
  const scale = SCALES[digits] ?? reader.fail(`its values have the unknown encoding ${digits}`);
  readIntegers(reader, values, start, end, 0);
  if (digits > 0) for (let at = start; at < end; at++) values[at] = (values[at] as number) / scale;
  for (let at = start - 1, gap = reader.unsigned(); gap > 0; gap = reader.unsigned()) {
    at += gap;
    if (at >= end) reader.fail("a correction lies past its end");
    const nudge = reader.signed();
    words[2 * at] = nudge === UNFIT ? reader.word() : into.low(at) + nudge;
    if (nudge === UNFIT) words[2 * at + 1] = reader.word();
  }
}
