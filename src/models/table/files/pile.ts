import { keepShape } from "../../../contract/index.ts";
import { TIME } from "../../../sql/table.ts";
import type { Integer, Value } from "../../../sql/values.ts";
import { type Batch, type Flat, flatten, flatValue, isCoded } from "../../../sql/vector.ts";

interface Held {
  values: Flat;
  codes: Int32Array | undefined;
}

/** Rows of many batches on their way to a file. They are numbered as they come, and are not copied. */
export class Pile {
  rows = 0;
  readonly times: Integer[];
  /** The length of each row's text. */
  readonly textBytes: Int32Array;
  /** By position, and then by batch. */
  readonly #columns = new Map<number, (Held | undefined)[]>();
  readonly #batchOf: Int32Array;
  readonly #rowOf: Int32Array;
  #batches = 0;

  constructor(mostRows: number) {
    this.times = new Array(mostRows);
    this.textBytes = new Int32Array(mostRows);
    this.#batchOf = new Int32Array(mostRows);
    this.#rowOf = new Int32Array(mostRows);
  }

  /** Takes `rows` of a batch, which has values only at `positions`. */
  add(batch: Batch, positions: Iterable<number>, rows: Int32Array): void {
    const lengths = new Int32Array(batch.rows);
    for (const position of positions) {
      const vector = batch.column(position);
      const held = isCoded(vector)
        ? { values: vector.dictionary, codes: vector.codes }
        : { values: vector, codes: undefined };
      const column = this.#columns.get(position) ?? [];
      column[this.#batches] = held;
      this.#columns.set(position, column);
      if (!(held.values instanceof Float64Array)) addLengths(lengths, held);
    }
    const times = flatten(batch.column(TIME));
    const start = this.rows;
    this.rows += rows.length;
    this.#batchOf.fill(this.#batches, start, this.rows);
    for (let at = 0; at < rows.length; at++) {
      const row = rows[at] as number;
      this.times[start + at] = times[row] as Integer;
      this.textBytes[start + at] = lengths[row] as number;
    }
    this.#rowOf.set(rows, start);
    this.#batches++;
  }

  /** The columns in which some of `rows` have a value. */
  positionsIn(rows: readonly number[]): Set<number> {
    const hasValue = (column: (Held | undefined)[]): boolean =>
      rows.some((row) => this.#valueOf(column, row) !== null);
    return new Set([...this.#columns].filter(([, column]) => hasValue(column)).map(([position]) => position));
  }

  gather(position: number, rows: readonly number[]): Flat {
    const column = this.#columns.get(position) ?? [];
    if (column.length === 0 || column.some((held) => held && !(held.values instanceof Float64Array)))
      return rows.map((row) => this.#valueOf(column, row));
    const numbers = new Float64Array(rows.length);
    for (let at = 0; at < rows.length; at++) {
      const row = rows[at] as number;
      const held = column[this.#batchOf[row] as number];
      numbers[at] = held ? (held.values[placeOf(held, this.#rowOf[row] as number)] as number) : Number.NaN;
    }
    return numbers;
  }

  #valueOf(column: (Held | undefined)[], row: number): Value {
    const held = column[this.#batchOf[row] as number];
    return held ? flatValue(held.values, placeOf(held, this.#rowOf[row] as number)) : null;
  }
}

keepShape(new Pile(0));

function placeOf({ codes }: Held, row: number): number {
  return codes === undefined ? row : (codes[row] as number);
}

function addLengths(lengths: Int32Array, held: Held): void {
  for (let row = 0; row < lengths.length; row++) {
    const value = held.values[placeOf(held, row)];
    if (typeof value === "string") (lengths[row] as number) += value.length;
  }
}
