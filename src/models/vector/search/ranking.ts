import { firstIndex, MiB, MillraceError } from "../../../contract/index.ts";
import type { VectorView } from "../delta.ts";
import { type Filter, passes } from "../filter.ts";
import { recordKey } from "../locations.ts";
import { distanceFrom } from "../metric.ts";
import { parseExactly } from "../numbers.ts";
import { segmentsOf } from "../state.ts";
import { idOf, metadataOf, valuesReader, withoutValues } from "../stored.ts";

/** What decoding and scoring a whole vector costs, beside its own bytes, in the bytes of `maxQueryBytes`. */
export const VECTOR_COST_BYTES = 256;
const PAUSE_BYTES = 4 * MiB;

export interface Query {
  vector: Float32Array;
  topK: number;
  filter?: Filter;
  exact: boolean;
  probes?: number;
  returnValues: boolean;
}

export interface Candidate {
  id: string;
  distance: number;
  /** A copy, without the values unless the query asks for them. */
  stored: Uint8Array;
}

/** One search's nearest `topK`, of equally near ones the lowest ids, and what finding them has cost. */
export class Ranking {
  readonly best: Candidate[] = [];
  readonly view: VectorView;
  readonly query: Query;
  vectorsRead = 0;
  #spentBytes = 0;
  #pausedAtBytes = 0;
  readonly #valuesOf: (stored: Uint8Array) => Float32Array;
  readonly #distanceOf: (values: Float32Array) => number;

  constructor(view: VectorView, query: Query) {
    this.view = view;
    this.query = query;
    this.#valuesOf = valuesReader(query.vector.length, segmentsOf(view.snapshot));
    this.#distanceOf = distanceFrom(query.vector, view.settings.metric);
  }

  /** For the newest of the buffered writes to an id. */
  offerBuffered(stored: Uint8Array): void {
    this.#offer(stored, false, false);
  }

  /**
   * For a flushed vector. False if it fails the filter, or a buffered write hides it. Unless `strict`,
   * that is asked only about one that is near enough to be among the best.
   */
  offerStored(stored: Uint8Array, strict: boolean): boolean {
    return this.#offer(stored, true, strict);
  }

  /** Counts `bytes` that were read, with `vectors` whole ones among them. Throws once the query has spent too much. */
  charge(bytes: number, vectors = 0): void {
    this.vectorsRead += vectors;
    this.#spentBytes += bytes + vectors * VECTOR_COST_BYTES;
    if (!this.affords(0)) throw this.overBudget();
  }

  affords(bytes: number): boolean {
    return this.#spentBytes + bytes <= this.view.settings.maxQueryBytes;
  }

  /** Lets other work in, if much has been charged since the last time. */
  pace(): Promise<void> | undefined {
    if (this.#spentBytes < this.#pausedAtBytes + PAUSE_BYTES) return undefined;
    this.#pausedAtBytes = this.#spentBytes;
    return this.view.pause();
  }

  overBudget(): MillraceError {
    const { maxQueryBytes } = this.view.settings;
    const remedy = this.query.exact ? 'leave out "exact"' : "widen the filter, or lower topK or probes";
    const detail = `this query would read more than maxQueryBytes (${maxQueryBytes}); raise that, or ${remedy}`;
    return new MillraceError("limit_exceeded", detail);
  }

  #offer(stored: Uint8Array, flushed: boolean, strict: boolean): boolean {
    const { best } = this;
    const { filter, topK, returnValues } = this.query;
    const { deltas, epoch, memory } = this.view;
    const distance = this.#distanceOf(this.#valuesOf(stored));
    if (!strict && distance > (best[topK - 1]?.distance ?? Infinity)) return true;
    if (filter && !passes(filter, parseExactly(metadataOf(stored) || "{}"))) return false;
    const id = idOf(stored);
    if (flushed && deltas.some(({ memtable }) => memtable.versions(recordKey(id), epoch).length > 0))
      return false;
    const at = firstIndex(
      best,
      (one) => one.distance > distance || (one.distance === distance && one.id >= id),
    );
    // A store that is being converted has some vectors in both of its indexes.
    if (at === topK || best[at]?.id === id) return true;
    const kept = returnValues ? new Uint8Array(stored) : withoutValues(stored);
    best.splice(at, 0, { id, distance, stored: kept });
    memory.hold(kept.length - (best.splice(topK)[0]?.stored.length ?? 0));
    return true;
  }
}
