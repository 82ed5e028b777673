// From the values of one column in a row group to its chunk.
import { ByteWriter } from "hyparquet-writer";
import { writeRleBitPackedHybrid } from "hyparquet-writer/src/encoding.js";
import { KiB, keepShape, NO_BYTES, utf8, viewOf } from "../../../contract/index.ts";
import { Extremes, type StoredBounds } from "../../../sql/statistics.ts";
import { type ColumnType, compare, type Present, weigh } from "../../../sql/values.ts";
import type { Flat } from "../../../sql/vector.ts";
import { type FooterChunk, PARQUET_TYPES } from "./format.ts";
import { writePage } from "./pages.ts";

/** A dictionary is given up if this many values have hardly any repeats. */
const TRIAL_VALUES = 1024;

type Values = Float64Array | readonly Present[];

export interface Encoded {
  weight: number;
  bounds: StoredBounds;
  footer: Omit<FooterChunk, "path_in_schema">;
}

/** The values that are not null, and where they are. */
function withoutNulls(flat: Flat): { values: Values; levels: Uint8Array } {
  const levels = new ByteWriter(16);
  if (!(flat instanceof Float64Array ? flat.includes(Number.NaN) : flat.includes(null))) {
    levels.appendVarInt(flat.length << 1);
    levels.appendUint8(1);
    return { values: flat as Values, levels: levels.getBytes() };
  }
  const present = new Int32Array(flat.length);
  const values: Present[] = [];
  for (let at = 0; at < flat.length; at++) {
    const value = flat[at] as Present | null;
    if (value === null || Number.isNaN(value)) continue;
    present[at] = 1;
    values.push(value);
  }
  writeRleBitPackedHybrid(levels, present, 1);
  return { values, levels: levels.getBytes() };
}

/** Undefined if more than `share` of the values differ, as it would then gain nothing. */
function dictionaryOf(values: Values, share: number): { entries: Present[]; codes: Int32Array } | undefined {
  const known = new Map<Present, number>();
  const codes = new Int32Array(values.length);
  const most = share * values.length;
  for (let at = 0; at < values.length; at++) {
    const value = values[at] as Present;
    let code = known.get(value);
    if (code === undefined) {
      code = known.size;
      if (code >= most || (code === TRIAL_VALUES && at < 1.03 * TRIAL_VALUES)) return undefined;
      known.set(value, code);
    }
    codes[at] = code;
  }
  return known.size > 0 ? { entries: [...known.keys()], codes } : undefined;
}

function utf8Length(text: string): number {
  let length = text.length;
  for (let at = 0; at < text.length; at++) {
    const unit = text.charCodeAt(at);
    if (unit >= 0x80) length += unit < 0x800 || (unit & 0xf800) === 0xd800 ? 1 : 2;
  }
  return length;
}

/** All in one call of the encoder, with room left before each for its length. */
function plainTexts(texts: readonly string[]): Uint8Array {
  const joined = [""].concat(texts).join("\0\0\0\0");
  const bytes = utf8(joined);
  const view = viewOf(bytes);
  let offset = 0;
  for (const text of texts) {
    const length = bytes.length === joined.length ? text.length : utf8Length(text);
    view.setInt32(offset, length, true);
    offset += 4 + length;
  }
  return bytes;
}

function plain(values: Values, type: ColumnType): Uint8Array {
  if (type === "string" || type === "json") return plainTexts(values as string[]);
  if (type === "double") return new Uint8Array(new Float64Array(values as ArrayLike<number>).buffer);
  const view = new DataView(new ArrayBuffer(8 * values.length));
  for (let at = 0; at < values.length; at++) {
    const value = values[at] as number | bigint;
    if (typeof value === "bigint") view.setBigInt64(8 * at, value, true);
    else {
      const high = Math.floor(value / 2 ** 32);
      view.setUint32(8 * at, value - high * 2 ** 32, true);
      view.setInt32(8 * at + 4, high, true);
    }
  }
  return new Uint8Array(view.buffer);
}

function extremesOf(values: Values): [min: Present, max: Present] | [] {
  if (values.length === 0) return [];
  let min = values[0] as Present;
  let max = min;
  for (let at = 1; at < values.length; at++) {
    const value = values[at] as Present;
    if (typeof value === "string" ? compare(value, min) < 0 : value < min) min = value;
    else if (typeof value === "string" ? compare(value, max) > 0 : value > max) max = value;
  }
  return [min, max];
}

/** As the footer takes it. Parquet wants a least double of zero to be the negative one. */
function footerBound(bound: Present | undefined, type: ColumnType, isUpper: boolean) {
  if (typeof bound === "string") return bound.length <= KiB ? utf8(bound) : undefined;
  return bound === 0 && type === "double" && !isUpper ? -0 : bound;
}

function weightOf(values: Values): number {
  if (typeof values[0] !== "string") return values.length * weigh(values[0]);
  let weight = values.length * weigh("");
  for (const text of values as string[]) weight += text.length;
  return weight;
}

export function encodeChunk(file: ByteWriter, flat: Flat, type: ColumnType): Encoded {
  const { values, levels } = withoutNulls(flat);
  const isText = type === "string" || type === "json";
  const dictionary = type === "boolean" ? undefined : dictionaryOf(values, isText ? 0.75 : 0.3);
  const start = file.offset;
  const runs = new ByteWriter(dictionary ? 16 + values.length : 16);
  let savedBytes = 0;
  if (dictionary) {
    const { entries, codes } = dictionary;
    const page = { count: entries.length, nulls: 0, levels: NO_BYTES, body: plain(entries, type) };
    const width = 32 - Math.clz32(entries.length - 1);
    savedBytes = writePage(file, page, "dictionary");
    runs.appendUint8(width);
    writeRleBitPackedHybrid(runs, codes, width);
  } else if (type === "boolean") {
    runs.appendUint32(0);
    const length = writeRleBitPackedHybrid(runs, Int32Array.from(values as Present[], Number), 1);
    runs.view.setUint32(0, length, true);
  }
  const encoding = dictionary ? "RLE_DICTIONARY" : type === "boolean" ? "RLE" : "PLAIN";
  const body = encoding === "PLAIN" ? plain(values, type) : runs.getBytes();
  const nulls = flat.length - values.length;
  const dataStart = file.offset;
  savedBytes += writePage(file, { count: flat.length, nulls, levels, body }, encoding);

  const found = type === "json" ? [] : extremesOf(dictionary?.entries ?? values);
  const extremes = new Extremes();
  for (const bound of found) extremes.add(bound);
  const [, min, max] = extremes.stored(0);
  return {
    weight: weightOf(values),
    // A copy, since text that is cut from a page keeps all of that page in memory.
    bounds: JSON.parse(JSON.stringify([nulls, min, max])),
    footer: {
      type: PARQUET_TYPES[type].type,
      encodings: [...new Set(["PLAIN", "RLE", encoding] as const)],
      codec: "SNAPPY",
      num_values: BigInt(flat.length),
      total_compressed_size: BigInt(file.offset - start),
      total_uncompressed_size: BigInt(file.offset - start + savedBytes),
      data_page_offset: BigInt(dataStart),
      dictionary_page_offset: dictionary && BigInt(start),
      statistics: {
        null_count: BigInt(nulls),
        min_value: footerBound(found[0], type, false),
        max_value: footerBound(found[1], type, true),
      },
    },
  };
}

keepShape(new ByteWriter(0));
