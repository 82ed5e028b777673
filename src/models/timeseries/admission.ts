// Decides which of a write's series fit within `maxSeries`. It changes nothing.
import { MillraceError } from "../../contract/index.ts";
import { type ActiveSeries, type Hours, isActive } from "./active.ts";
import { type LabelSet, labelsJson } from "./labels.ts";
import type { SeriesWrite } from "./payload.ts";
import { hourOf } from "./time.ts";

export interface Admission {
  hours: Hours;
  /** The hashes of the series that do not fit. Only a partial write has any. */
  refused: ReadonlySet<number>;
}

/** How many refused series an answer names. */
export const MAX_REASONS = 10;

export function shortened(text: string): string {
  return text.length > 300 ? `${text.slice(0, 300).toWellFormed()}…` : text;
}

export function limitText(maxSeries: number): string {
  return `a store holds at most ${maxSeries} series that are active (maxSeries)`;
}

function advanced(hours: Hours, hour: number, now: number): Hours {
  const newest = Math.max(hours.newest, hour);
  const present = Math.max(hours.present, Math.min(newest, hourOf(now)));
  return newest === hours.newest && present === hours.present ? hours : { newest, present };
}

/** `lastHours` has the hour of each record's last sample, or minus infinity if it stores none. */
export function admit(
  active: ActiveSeries,
  { hashes, labels, partial, arriving }: SeriesWrite,
  lastHours: Float64Array,
  { maxSeries, now }: { maxSeries: number; now: number },
): Admission {
  const newestOf = (counts: (at: number) => boolean): number =>
    lastHours.reduce((most, hour, at) => (hour > most && counts(at) ? hour : most), -Infinity);
  /** For each series that would become active, its record with the newest sample. */
  const freshAt = (hours: Hours): Map<number, number> => {
    const fresh = new Map<number, number>();
    for (let at = 0; at < hashes.length; at++) {
      const [hash, hour] = [hashes[at] as number, lastHours[at] as number];
      if (!isActive(hour, hours) || isActive(active.hourOf(hash), hours)) continue;
      if (hour >= (lastHours[fresh.get(hash) ?? at] as number)) fresh.set(hash, at);
    }
    return fresh;
  };

  let hours = advanced(
    active.hours,
    newestOf(() => true),
    now,
  );
  const count = active.countAt(hours);
  if (count + hashes.length <= maxSeries || !(partial || arriving)) return { hours, refused: new Set() };
  let fresh = freshAt(hours);
  const room = Math.max(0, maxSeries - count);
  if (fresh.size > room && !partial) {
    const index = [...fresh.values()].at(-1) as number;
    throw new MillraceError(
      "limit_exceeded",
      `record ${index}, field "labels": ${limitText(maxSeries)}. It has ${count}, and the write adds ${fresh.size}, among them ${shortened(labelsJson(labels[index] as LabelSet))}`,
      { index, field: "labels" },
    );
  }
  // Only a sample that is stored may move the hours on. So the newest series goes first, if any does.
  if (fresh.size > 0 && room === 0) {
    const before = hours;
    hours = advanced(
      active.hours,
      newestOf((at) => isActive(active.hourOf(hashes[at] as number), before)),
      now,
    );
    fresh = new Map([...freshAt(hours), ...fresh]);
  }
  const inTurn = [...fresh].sort(([, a], [, b]) => (lastHours[b] as number) - (lastHours[a] as number));
  return { hours, refused: new Set(inTurn.slice(room).map(([hash]) => hash)) };
}
