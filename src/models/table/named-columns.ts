import { invalidRecord } from "../../contract/index.ts";
import { fold } from "../../sql/table.ts";
import { excerpt } from "../../sql/values.ts";
import type { Gathered, PayloadWriter } from "./payload.ts";
import { faultOfName, MAX_COLUMNS } from "./schema.ts";

/** A member's name as it was written, with its quotes. */
export interface Spelling {
  quoted: string;
  column: Gathered;
}

/** The columns of one write, by the names that its rows give them. */
export class NamedColumns {
  /** The names of the row before, in its order, which the next most likely shares. */
  readonly expected: Spelling[] = [];
  readonly #writer: PayloadWriter;
  readonly #columns = new Map<string, Gathered>();

  constructor(writer: PayloadWriter) {
    this.#writer = writer;
  }

  /** Adds the column, if no row has named it yet. */
  of(name: string): Gathered {
    const known = this.#columns.get(fold(name));
    if (known?.name === name) return known;
    const fault = faultOfName(name);
    if (fault) throw invalidRecord(this.#writer.count, excerpt(name), fault);
    if (!known && this.#columns.size === MAX_COLUMNS)
      throw invalidRecord(this.#writer.count, name, `a table has at most ${MAX_COLUMNS} columns`);
    const column = known ?? this.#writer.addColumn(name);
    this.#columns.set(fold(name), column);
    return column;
  }
}
