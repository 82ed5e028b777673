// Buffered rows, by column. Rows are only ever added, so a read keeps its view by noting how many there are.
import { TIME } from "../../sql/table.ts";
import { type Integer, type Value, weigh } from "../../sql/values.ts";
import { type Batch, flatValue, repeat, type Vector } from "../../sql/vector.ts";

const MAX_ROWS = 32_768;
/** A column that few rows have still takes room in the rows before them. */
const MAX_CELLS = 500_000;
const COLUMN_BYTES = 300;
const LOOKUP_BYTES = 40;
/** Text that has hardly repeated in this many rows is no longer looked up. */
const TRIAL_ENTRIES = 2048;

const grown = (length: number, needed: number): number => Math.max(needed, Math.ceil(1.5 * length), 8);

class Numbers {
  #values = new Float64Array(0);

  get bytes(): number {
    return this.#values.byteLength;
  }

  set(from: number, values: Float64Array): void {
    const needed = from + values.length;
    if (needed > this.#values.length) this.#values = this.#resized(grown(this.#values.length, needed));
    this.#values.set(values, from);
  }

  vector(rows: number): Float64Array {
    return rows <= this.#values.length ? this.#values.subarray(0, rows) : this.#resized(rows);
  }

  #resized(rows: number): Float64Array<ArrayBuffer> {
    const values = new Float64Array(rows).fill(Number.NaN, this.#values.length);
    values.set(this.#values);
    return values;
  }
}

/** Any values, as codes into a dictionary. */
class Entries {
  #codes = new Int32Array(0);
  readonly #dictionary: Value[] = [null];
  #known: Map<Value, number> | undefined = new Map();
  #repeats = 0;
  #entryBytes = 0;

  get bytes(): number {
    return this.#codes.byteLength + this.#entryBytes + (this.#known?.size ?? 0) * LOOKUP_BYTES;
  }

  set(from: number, values: Float64Array | readonly Value[]): void {
    const needed = from + values.length;
    if (needed > this.#codes.length) this.#codes = this.#resized(grown(this.#codes.length, needed));
    for (let at = 0; at < values.length; at++) {
      const value = flatValue(values, at);
      if (value !== null) this.#codes[from + at] = this.#codeOf(value);
    }
  }

  vector(rows: number): Vector {
    const codes = rows <= this.#codes.length ? this.#codes.subarray(0, rows) : this.#resized(rows);
    return { codes, dictionary: this.#dictionary.slice() };
  }

  close(): void {
    this.#known = undefined;
  }

  #codeOf(value: Value): number {
    const known = this.#known?.get(value);
    if (known !== undefined) {
      this.#repeats++;
      return known;
    }
    const code = this.#dictionary.push(value) - 1;
    this.#entryBytes += 12 + weigh(value);
    this.#known?.set(value, code);
    if (code === TRIAL_ENTRIES && this.#repeats < TRIAL_ENTRIES / 16) this.close();
    return code;
  }

  #resized(rows: number): Int32Array<ArrayBuffer> {
    const codes = new Int32Array(rows);
    codes.set(this.#codes);
    return codes;
  }
}

/** The values of one write by position. A column may stop short of the last row, but for the time. */
export type Written = Map<number, Float64Array | readonly Value[]>;

/** A segment as it was at one moment. */
export interface HeldSegment extends Batch {
  positions: number[];
  first: Integer;
  last: Integer;
  deletions: number;
}

export class Segment {
  /** How many DELETEs the table had taken before these rows came. */
  readonly deletions: number;
  readonly #columns = new Map<number, Numbers | Entries>();
  #rows = 0;
  #first: Integer = Infinity;
  #last: Integer = -Infinity;

  constructor(deletions: number) {
    this.deletions = deletions;
  }

  get bytes(): number {
    let bytes = 0;
    for (const column of this.#columns.values()) bytes += COLUMN_BYTES + column.bytes;
    return bytes;
  }

  hasRoom(rows: number, width: number): boolean {
    return this.#rows + rows <= Math.min(MAX_ROWS, MAX_CELLS / width);
  }

  append(written: Written): void {
    for (const [position, values] of written) {
      let column =
        this.#columns.get(position) ?? (values instanceof Float64Array ? new Numbers() : new Entries());
      if (column instanceof Entries) column.set(this.#rows, values);
      else if (values instanceof Float64Array) column.set(this.#rows, values);
      else {
        // An integer has come that no double holds.
        const before = column.vector(this.#rows);
        column = new Entries();
        column.set(0, before);
        column.set(this.#rows, values);
      }
      this.#columns.set(position, column);
    }
    const times = written.get(TIME) as Float64Array | Integer[];
    for (let at = 0; at < times.length; at++) {
      const time = times[at] as Integer;
      if (time < this.#first) this.#first = time;
      if (time > this.#last) this.#last = time;
    }
    this.#rows += times.length;
  }

  /** Frees what only further rows would need. */
  close(): void {
    for (const column of this.#columns.values()) if (column instanceof Entries) column.close();
  }

  hold(): HeldSegment {
    const rows = this.#rows;
    const vectors: Vector[] = [];
    return {
      rows,
      column: (position) =>
        (vectors[position] ??= this.#columns.get(position)?.vector(rows) ?? repeat(null, rows)),
      positions: [...this.#columns.keys()],
      first: this.#first,
      last: this.#last,
      deletions: this.deletions,
    };
  }
}
