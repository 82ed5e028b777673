import {
  DELETE,
  decimals,
  type Entry,
  fromUtf8,
  type Merge,
  NO_BYTES,
  NOTHING,
  OPERAND,
  PUT,
  utf8,
} from "../../contract/index.ts";
import { floorsOf, type Span } from "./ranges.ts";
import { decodeValue, encodeValue, endOf, INCREMENT, isNumber, JSON_TEXT, SUM, type Value } from "./value.ts";

const ZERO: decimals.Decimal = { units: 0n, scale: 0 };

function amountOf(value: Value): decimals.Decimal {
  if (!isNumber(value) || (value.type === JSON_TEXT && value.body.length > decimals.MAX_DIGITS)) return ZERO;
  return decimals.parseDecimal(fromUtf8(value.body)) ?? ZERO;
}

/**
 * Each increment sets the key's expiry, as a put does. So of a row of them, only the first's time and the
 * last's expiry can matter to the versions around them, and any row folds into one operand.
 */
function addUp(versions: readonly Entry[], floor: number, complete: boolean): Entry {
  const newest = versions[0] as Entry;
  const first = decodeValue(newest);
  let total = amountOf(first);
  let at = first.at as number;
  let open = true;
  for (let index = 1; open && index < versions.length; index++) {
    const older = versions[index] as Entry;
    const value = older.kind === DELETE || older.epoch < floor ? undefined : decodeValue(older);
    const counts = value !== undefined && (value.expiresAt ?? Infinity) > at;
    if (counts) total = decimals.add(total, amountOf(value));
    open = counts && older.kind === OPERAND;
    at = value?.at ?? at;
  }
  const type = open && !complete ? INCREMENT : SUM;
  const value = encodeValue({
    type,
    body: utf8(decimals.showDecimal(total)),
    expiresAt: first.expiresAt,
    at,
  });
  return { key: newest.key, kind: type === SUM ? PUT : OPERAND, epoch: newest.epoch, value };
}

/**
 * Folds a key's versions under the range deletes `spans`. A value that has expired by `now` becomes a
 * tombstone; a number must also have expired by `numbersThrough`.
 */
export function merger(spans: readonly Span[], now = 0, numbersThrough = now): Merge {
  const floorOf = floorsOf(spans);
  return (versions, complete) => {
    const newest = versions[0] as Entry;
    const floor = floorOf(newest.key);
    if (newest.epoch < floor) return NOTHING;
    const entry = newest.kind === OPERAND ? addUp(versions, floor, complete) : newest;
    if (entry.kind !== PUT) return entry;
    const end = endOf(entry);
    if (end > now || (end > numbersThrough && isNumber(decodeValue(entry)))) return entry;
    return { key: entry.key, kind: DELETE, epoch: entry.epoch, value: NO_BYTES };
  };
}
