// The one loop of flushes and merges. A row that its model need not see goes from page to page as bytes.
import { MiB } from "../base/limits.ts";
import { keepShape } from "../base/shapes.ts";
import { type Entry, type Key, keyAfter, type Merge, OPERAND, PUT } from "./entry.ts";
import { fold } from "./merge.ts";
import { compareRows, Row, type Slice } from "./row.ts";
import type { RunWriter } from "./runs.ts";

/** What a row costs to merge, beyond its bytes. */
const ROW_WORK_BYTES = 64;
/** The input between two pauses: 10 to 20 ms. */
const TURN_BYTES = 2 * MiB;

/** It holds no function that is called for each row: a new one in each merge would undo the loop's optimization. */
export interface Folding {
  merge: Merge;
  /** Nothing lies beneath the sources. */
  complete: boolean;
  /** The puts that, as their key's newest version, are written as they are: all, or those that start with a byte. */
  passing: "all" | number | undefined;
  /** It stops after the key that takes it to either. */
  enough?: { inputBytes: number; files: number };
  /** A flush has none: writes that got in would fill the memory that it is there to free. */
  pause?: () => Promise<void>;
}

/** Slices in order of key, none empty. */
type RowSource = Iterator<Slice> | AsyncIterator<Slice>;

class Cursor {
  readonly row = new Row();
  readonly age: number;
  readonly #source: RowSource;
  #slice: Slice | undefined;
  #at = 0;

  constructor(source: RowSource, age: number) {
    this.#source = source;
    this.age = age;
  }

  /** False at the end of a slice. */
  advance(): boolean {
    const slice = this.#slice;
    if (slice === undefined || this.#at === slice.to) return false;
    slice.rows.load(this.#at++, this.row);
    return true;
  }

  /** False at the end of the source. */
  async refill(): Promise<boolean> {
    this.#slice = (await this.#source.next()).value;
    this.#at = this.#slice?.from ?? 0;
    return this.advance();
  }
}

keepShape(new Cursor([].values(), 0));

function passes(row: Row, passing: Folding["passing"]): boolean {
  return (
    row.kind === PUT &&
    (passing === "all" || (row.valueLength > 0 && row.page.bytes[row.valueAt] === passing))
  );
}

const order = (a: Cursor, b: Cursor): number => compareRows(a.row, b.row) || a.age - b.age;

/** Moves the top of a binary heap down to its place. */
function sink(heap: Cursor[]): void {
  const top = heap[0] as Cursor;
  let at = 0;
  for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
    if (child + 1 < heap.length && order(heap[child + 1] as Cursor, heap[child] as Cursor) < 0) child++;
    if (order(top, heap[child] as Cursor) < 0) break;
    heap[at] = heap[child] as Cursor;
  }
  heap[at] = top;
}

/** Writes one version of each key of `sources`, given newest first. Returns where to go on, if it stopped early. */
export async function mergeRows(
  sources: readonly RowSource[],
  writer: RunWriter,
  { merge, complete, passing, enough, pause }: Folding,
): Promise<Key | undefined> {
  const cursors = sources.map((source, age) => new Cursor(source, age));
  const filled = await Promise.all(cursors.map((cursor) => cursor.refill()));
  const heap = cursors.filter((_, at) => filled[at]).sort(order);
  const key = new Row();
  let inputBytes = 0;
  let pauseAt = TURN_BYTES;
  for (let top = heap[0]; top; ) {
    key.pointAtKey(top.row.page, top.row.keyAt, top.row.keyLength);
    const versions: Entry[] | undefined = passes(top.row, passing) ? undefined : [];
    if (versions === undefined) writer.pushRow(top.row);
    do {
      const { row } = top;
      if (versions && (versions.at(-1)?.kind ?? OPERAND) === OPERAND)
        versions.push(row.entry(versions[0]?.key));
      inputBytes += row.keyLength + row.valueLength + ROW_WORK_BYTES;
      if (!top.advance() && !(await top.refill())) {
        heap[0] = heap.at(-1) as Cursor;
        heap.pop();
      }
      if (heap.length > 1) sink(heap);
      top = heap[0];
    } while (top && compareRows(top.row, key) === 0);
    const folded = versions && fold(versions, merge, complete);
    if (folded) writer.push(folded);
    if (writer.isFull) await writer.upload();
    if (top && enough && (inputBytes >= enough.inputBytes || writer.fileCount >= enough.files))
      return keyAfter(key.key());
    if (inputBytes < pauseAt) continue;
    pauseAt = inputBytes + TURN_BYTES;
    await pause?.();
  }
  return undefined;
}
