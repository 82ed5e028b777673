import { bufferOf, type Delta, type JsonObject, type Write } from "../../contract/index.ts";
import { type ActiveSeries, type Hours, isActive } from "./active.ts";
import { admit, limitText, MAX_REASONS, shortened } from "./admission.ts";
import { SampleBuffer } from "./buffer.ts";
import { type LabelSet, labelsJson } from "./labels.ts";
import type { SeriesWrite } from "./payload.ts";
import type { Samples } from "./samples.ts";
import { horizon, type Settings } from "./settings.ts";
import type { Image } from "./state.ts";
import { hourOf } from "./time.ts";
import { withTotals } from "./totals.ts";

/** The hour of each record's last sample, or minus infinity if it stores none. */
function lastHoursOf({ counts, kinds }: SeriesWrite, given: Samples, oldest: number): Float64Array {
  const hours = new Float64Array(counts.length);
  for (let index = 0, at = 0; index < counts.length; index++) {
    let last = -Infinity;
    for (const end = at + (counts[index] as number); at < end; at++) last = Math.max(last, given.time(at));
    hours[index] = last < oldest || kinds?.[index] === "total" ? -Infinity : hourOf(last);
  }
  return hours;
}

/** A bit for each record, from the lowest bit of the first byte, in base64. A list would make a receipt large. */
function bitmapOf(hashes: Float64Array, refused: ReadonlySet<number>): string {
  const bits = new Uint8Array(Math.ceil(hashes.length / 8));
  for (const [at, hash] of hashes.entries())
    if (refused.has(hash)) bits[at >> 3] = (bits[at >> 3] as number) | (1 << (at & 7));
  return bufferOf(bits).toString("base64");
}

/** The samples and running totals of the writes since the last freeze. */
export class SeriesDelta implements Delta<SeriesWrite, Image> {
  readonly samples = new SampleBuffer();
  readonly totals = new SampleBuffer();
  /** As of its last write. */
  hours: Hours;
  seen: number;
  /** The active series at the freeze, if its writes changed them. */
  activeFile: Uint8Array | undefined;
  /** Only the open delta uses it, so each hands the same one to the next. */
  readonly #active: ActiveSeries;
  readonly #settings: Settings;
  #activeBytes: number | undefined;
  #labelBytes = 0;

  constructor({ active, seen }: Image, settings: Settings) {
    this.#active = active;
    this.#settings = settings;
    this.hours = active.hours;
    this.seen = seen;
  }

  get sizeBytes(): number {
    return this.samples.sizeBytes + this.totals.sizeBytes + this.#labelBytes + (this.#activeBytes ?? 0);
  }

  get imageBytes(): number {
    return this.#active.sizeBytes;
  }

  forkImage(): Image {
    if (this.#activeBytes !== undefined) this.activeFile = this.#active.encode();
    return { active: this.#active, seen: this.seen };
  }

  apply({ records, resolved, now }: Write<SeriesWrite>): JsonObject {
    const { labels, counts, kinds, hashes } = records;
    const { maxSeries } = this.#settings;
    const oldest = horizon(this.#settings, now);
    const given = withTotals(records, resolved, oldest, now);
    const lastHours = lastHoursOf(records, given, oldest);
    const { hours, refused } = admit(this.#active, records, lastHours, { maxSeries, now });
    this.#activate(hours, hashes, lastHours, refused);

    const { samples, totals } = this;
    const [before, seriesBefore] = [samples.count, samples.seriesCount + totals.seriesCount];
    const left = { expired: 0, refused: 0 };
    const named = new Set<LabelSet>();
    samples.samples.reserve(given.length);
    for (let index = 0, end = 0; index < labels.length; index++) {
      const [one, hash, kind, start] = [
        labels[index] as LabelSet,
        hashes[index] as number,
        kinds?.[index],
        end,
      ];
      end += counts[index] as number;
      if (refused.size > 0 && refused.has(hash)) {
        left.refused += end - start;
        if (named.size < MAX_REASONS) named.add(one);
        continue;
      }
      for (let at = start, slot = -1; at < end; at++) {
        if (given.time(at) < oldest) left.expired++;
        else if (kind !== "total") {
          if (slot === -1) slot = samples.slotOf(one, hash);
          samples.add(slot, given, at);
        }
      }
      if (kind && end > start && given.time(end - 1) >= oldest)
        totals.add(totals.slotOf(one, hash), given, end - 1);
    }
    // Labels are slices of one text, which a single new series keeps alive.
    if (samples.seriesCount + totals.seriesCount > seriesBefore) this.#labelBytes += records.labelBytes;
    return {
      samples: samples.count - before,
      ...(left.expired > 0 && { expired: left.expired }),
      ...(refused.size > 0 && {
        refused: left.refused,
        refusedRecords: bitmapOf(hashes, refused),
        reasons: [...named].map((one) => `${shortened(labelsJson(one))}: ${limitText(maxSeries)}`),
      }),
    };
  }

  #activate(hours: Hours, hashes: Float64Array, lastHours: Float64Array, refused: ReadonlySet<number>): void {
    const active = this.#active;
    const held = active.count;
    active.advance(hours);
    const kept = active.count;
    const inactive = new Set<number>();
    let changed = kept < held;
    for (let at = 0; at < hashes.length; at++) {
      const [hash, hour] = [hashes[at] as number, lastHours[at] as number];
      if (hour === -Infinity || (refused.size > 0 && refused.has(hash))) continue;
      if (isActive(hour, hours)) changed = active.note(hash, hour) || changed;
      else inactive.add(hash);
    }
    this.seen += active.count - kept;
    for (const hash of inactive) if (!isActive(active.hourOf(hash), hours)) this.seen++;
    this.hours = hours;
    if (changed) this.#activeBytes = active.encodedBytes;
  }
}
