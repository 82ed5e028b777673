import type { SeriesInfo } from "./indexes.ts";
import { detached, type LabelSet, type Pair, pairsOf } from "./labels.ts";

/** What the objects and map entries take, beyond their text. */
const SERIES_BYTES = 80;
const PAIR_BYTES = 70;
const CODE_BYTES = 3;

export interface Known {
  readonly id: number;
  /** The codes of its pairs. */
  readonly key: string;
  firstDay: number;
  lastDay: number;
}

interface Shared {
  readonly pair: Pair;
  readonly code: number;
  uses: number;
}

/**
 * Every series of a store, by its labels. Each pair is held once, under a code, and a series is found by its
 * codes: no fingerprint stands in for it, so there is none to collide.
 *
 * It is the model's image. Only the open delta uses it, so each delta hands the same one to the next.
 */
export class Dictionary {
  nextId: number;
  /** In order of id, however it was filled. */
  readonly #series = new Map<string, Known>();
  readonly #byPair = new Map<Pair, Shared>();
  readonly #byCode: (Shared | undefined)[] = [];
  readonly #freeCodes: number[] = [];
  #sizeBytes = 0;

  constructor(nextId: number) {
    this.nextId = nextId;
  }

  get count(): number {
    return this.#series.size;
  }

  /** The same for the same series, whatever came and went before. */
  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  find(labels: LabelSet): Known | undefined {
    let key = "";
    for (const pair of pairsOf(labels)) {
      const shared = this.#byPair.get(pair);
      if (shared === undefined) return undefined;
      key += spell(shared.code);
    }
    return this.#series.get(key);
  }

  add({ id, labels, firstDay, lastDay }: SeriesInfo): Known {
    const codes = pairsOf(labels).map((pair) => {
      const shared = this.#byPair.get(pair) ?? this.#share(detached(pair));
      shared.uses++;
      return spell(shared.code);
    });
    const known = { id, key: codes.join(""), firstDay, lastDay };
    this.#series.set(known.key, known);
    this.#sizeBytes += SERIES_BYTES + known.key.length;
    return known;
  }

  remove({ key }: Known): void {
    for (const shared of this.#sharedIn(key)) {
      if (--shared.uses > 0) continue;
      this.#byPair.delete(shared.pair);
      this.#byCode[shared.code] = undefined;
      this.#freeCodes.push(shared.code);
      this.#sizeBytes -= PAIR_BYTES + shared.pair.length;
    }
    this.#series.delete(key);
    this.#sizeBytes -= SERIES_BYTES + key.length;
  }

  /** The pairs of a series. They are the dictionary's own strings, so holding them costs little. */
  pairsOf({ key }: Known): Pair[] {
    return this.#sharedIn(key).map(({ pair }) => pair);
  }

  /**
   * The series to remove so that `labels` fit, oldest first and only of those that are `spare`; or else the
   * limit that they would pass. It changes nothing.
   */
  makeRoom(
    labels: readonly LabelSet[],
    limits: { count: number; bytes: number },
    spare: ((known: Known) => boolean) | undefined,
  ): Known[] | "count" | "bytes" {
    const wanted = new Set<Pair>();
    let count = this.count + labels.length;
    let bytes = this.#sizeBytes;
    for (const one of labels) {
      bytes += SERIES_BYTES;
      for (const pair of pairsOf(one)) {
        bytes += CODE_BYTES + (wanted.has(pair) || this.#byPair.has(pair) ? 0 : PAIR_BYTES + pair.length);
        wanted.add(pair);
      }
      if (bytes - this.#sizeBytes > limits.bytes) return "bytes";
    }
    const leaving: Known[] = [];
    const released = new Map<Shared, number>();
    for (const known of spare ? this.#series.values() : []) {
      if (count <= limits.count && bytes <= limits.bytes) break;
      if (!spare?.(known)) continue;
      leaving.push(known);
      count--;
      bytes -= SERIES_BYTES + known.key.length;
      for (const shared of this.#sharedIn(known.key)) {
        const uses = (released.get(shared) ?? 0) + 1;
        released.set(shared, uses);
        if (uses === shared.uses && !wanted.has(shared.pair)) bytes -= PAIR_BYTES + shared.pair.length;
      }
    }
    return count > limits.count ? "count" : bytes > limits.bytes ? "bytes" : leaving;
  }

  #share(pair: Pair): Shared {
    const shared = { pair, code: this.#freeCodes.pop() ?? this.#byCode.length, uses: 0 };
    this.#byPair.set(pair, shared);
    this.#byCode[shared.code] = shared;
    this.#sizeBytes += PAIR_BYTES + pair.length;
    return shared;
  }

  #sharedIn(key: string): Shared[] {
    const all: Shared[] = [];
    for (let at = 0; at < key.length; at += CODE_BYTES) {
      const code = (key.charCodeAt(at) << 16) | (key.charCodeAt(at + 1) << 8) | key.charCodeAt(at + 2);
      all.push(this.#byCode[code] as Shared);
    }
    return all;
  }
}

function spell(code: number): string {
  return String.fromCharCode(code >>> 16, (code >>> 8) & 0xff, code & 0xff);
}
