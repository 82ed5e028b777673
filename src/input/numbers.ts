/** What a cell is, as JSON text, under each convention of its kind. Undefined where it breaks that one. */
export type Readings = readonly (string | undefined)[];

const WHOLE = /^-?(?:0|[1-9]\d*)$/;
const NUMERIC = /^[-+−(.,\d][-+−().,'’\d\seE]*$/;
const NEGATIVE = /^[-−](.+)$|^(.+)[-−]$|^\((.+)\)$/;
const IP_ADDRESS = /^(?:(?:1\d\d|2[0-4]\d|25[0-5]|\d\d?)(?:\.|$)){4}$/;
const NOT_FINITE = /^(?:nan|([-+]?)inf(?:inity)?)$/i;

function pattern(mark: string, group: string): RegExp {
  // A plain space parts thousands only before a fraction: 555 123 456 is more likely a telephone's.
  const thousands = `[1-9]\\d{0,2}(?:(?:[${group}'’\\u00a0\\u202f\\u2009]\\d{3})+|(?: \\d{3})+(?=[${mark}]))`;
  const lakhs = group === "," ? "|[1-9]\\d?(?:,\\d\\d)+,\\d{3}" : "";
  return new RegExp(`^(0|[1-9]\\d*|${thousands}${lakhs})?(?:[${mark}](\\d+))?([eE][-+]?\\d{1,3})?$`);
}

const PATTERNS = [pattern(".", ","), pattern(",", ".")];

/** Digits that a number would not keep: 00501, or +4930123456. */
export function isCode(cell: string): boolean {
  return /^(?:0\d+|\+\d{7,})$/.test(cell);
}

/** With a decimal point, and with a decimal comma. The digits stay as they were written. */
export function readNumber(cell: string): Readings | undefined {
  if (WHOLE.test(cell)) return [cell, cell];
  if (!NUMERIC.test(cell)) {
    const special = NOT_FINITE.exec(cell);
    if (!special) return undefined;
    const text = special[1] === undefined ? '"NaN"' : `"${special[1] || "+"}Inf"`;
    return [text, text];
  }
  if (isCode(cell) || IP_ADDRESS.test(cell)) return undefined;
  const negative = NEGATIVE.exec(cell);
  const digits = negative ? (negative[1] ?? negative[2] ?? negative[3] ?? "") : cell.replace(/^\+/, "");
  const readings = PATTERNS.map((one) => {
    const [, whole, fraction, exponent = ""] = one.exec(digits) ?? [];
    if (whole === undefined && fraction === undefined) return undefined;
    return `${negative ? "-" : ""}${whole?.replace(/\D/g, "") ?? 0}${fraction ? `.${fraction}` : ""}${exponent}`;
  });
  return readings.some(Boolean) ? readings : undefined;
}
