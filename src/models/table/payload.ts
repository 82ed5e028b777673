// A write travels by column, so that the Coordinator parses each name once. It is JSON:
//   format 1: [1, count, [[name, first, cells], …]]
//   format 2, for a spreadsheet: [2, count, [[name, first, cells], …], types]
// A retry is known by its payload's digest, so the bytes that a given write makes never change.
import { concat, corrupt, fromUtf8, MillraceError, type Page, utf8 } from "../../contract/index.ts";
import { parseInPieces } from "../../input/json-pieces.ts";
import { minify } from "../../sql/json.ts";
import type { ColumnType } from "../../sql/values.ts";
import { TextBuffer } from "./text-buffer.ts";

/** Rows times columns. Sparse rows take far more memory than their JSON. */
const MAX_CELLS = 2_000_000;
const COMMA = 0x2c;
const CELLS_DEPTH = 3;

/** A value before it meets its column. What parsing could change is kept as `[source text]`. */
export type Cell = null | boolean | number | string | [string];

export interface Batch {
  count: number;
  /** `first` is the first row that names the column. `cells` may stop short of the last row. */
  columns: [name: string, first: number, cells: Cell[]][];
  /** For a spreadsheet: the type as which each column was read, or null if it is empty. */
  types?: (ColumnType | null)[] | undefined;
}

type Payload = [version: number, count: number, columns: Batch["columns"], types?: Batch["types"]];

export function checkCells(rows: number, width: number): void {
  if (rows * width <= MAX_CELLS) return;
  const detail = `a write of ${width} columns holds at most ${Math.floor(MAX_CELLS / width)} rows; send fewer at once`;
  throw new MillraceError("too_large", detail);
}

export function cellText(cell: Cell): string {
  return Array.isArray(cell) ? cell[0] : JSON.stringify(cell);
}

/** The text of the cell for a JSON value. */
export function encodeCell(json: string): string {
  const first = json[0] as string;
  if (first === '"') return json;
  if (first === "{" || first === "[") return JSON.stringify([minify(json)]);
  const mayBeLarge = json.length > 15 || json.includes("e") || json.includes("E");
  return mayBeLarge && Math.abs(Number(json)) >= 2 ** 53 ? `["${json}"]` : json;
}

/** Whether a JSON value that starts so is text, `true`, `false` or `null`. */
const isWord = (first: number): boolean =>
  first === 0x22 || first === 0x74 || first === 0x66 || first === 0x6e;

/** Whether `encodeCell` would leave the JSON value from `from` to `to` as it is. False may be wrong. */
function isOwnCell(text: string, from: number, to: number): boolean {
  if (isWord(text.charCodeAt(from))) return true;
  if (to - from > 15) return false;
  // Only digits, a sign and a point lie below this.
  for (let at = from; at < to; at++) if (text.charCodeAt(at) > 0x39) return false;
  return true;
}

/** As `isOwnCell`, in UTF-8. It also knows a long number that has few digits before its point. */
function isOwnCellBytes(bytes: Uint8Array, from: number, to: number): boolean {
  if (isWord(bytes[from] as number)) return true;
  let wholeEnd = to;
  for (let at = from; at < to; at++) {
    const byte = bytes[at] as number;
    if (byte > 0x39) return false;
    if (byte === 0x2e) wholeEnd = at;
  }
  return wholeEnd - from <= 15;
}

export interface Gathered {
  name: string;
  /** How many cells it has. */
  length: number;
  text: TextBuffer;
}

/** Gathers the cells of a write into their columns. */
export class PayloadWriter {
  readonly #columns: Gathered[] = [];
  readonly #tally = { bytes: 0 };
  #count = 0;

  get sizeBytes(): number {
    return this.#tally.bytes;
  }

  /** The rows that are complete. */
  get count(): number {
    return this.#count;
  }

  addColumn(name: string): Gathered {
    const column = { name, length: 0, text: new TextBuffer(this.#tally) };
    column.text.add(`${this.#columns.length > 0 ? "]]," : ""}[${JSON.stringify(name)},${this.#count},[`);
    checkCells(this.#count + 1, this.#columns.push(column));
    return column;
  }

  /** Gives a column its value in the present row: `json`, or that part of it. */
  addCell(column: Gathered, json: string, from = 0, to = json.length): void {
    const text = this.#startCell(column);
    if (isOwnCell(json, from, to)) text.add(json, from, to);
    else text.add(encodeCell(json.slice(from, to)));
  }

  /** As `addCell`, from UTF-8. */
  addCellBytes(column: Gathered, json: Page, from: number, to: number): void {
    const text = this.#startCell(column);
    if (isOwnCellBytes(json.bytes, from, to)) text.copy(json, from, to);
    else text.add(encodeCell(fromUtf8(json.bytes.subarray(from, to))));
  }

  endRow(): void {
    checkCells(++this.#count, this.#columns.length);
  }

  finish(types?: Batch["types"]): Uint8Array {
    return concat([
      utf8(`[${types ? 2 : 1},${this.#count},[`),
      ...this.#columns.flatMap(({ text }) => text.parts()),
      utf8(`${this.#columns.length > 0 ? "]]" : ""}]${types ? `,${JSON.stringify(types)}` : ""}]`),
    ]);
  }

  #startCell(column: Gathered): TextBuffer {
    const { text, length } = column;
    if (length > 0) text.addByte(COMMA);
    if (length < this.#count) text.add("null,".repeat(this.#count - length));
    column.length = this.#count + 1;
    return text;
  }
}

export function decode(payload: Uint8Array): Batch {
  const [version, count, columns, types] = parseInPieces(payload, CELLS_DEPTH) as Payload;
  if (version !== 1 && version !== 2) throw corrupt("a logged write", `it has format version ${version}`);
  return { count, columns, types };
}
