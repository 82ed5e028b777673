export type Operate = (left: number, right: number) => number;

/** A sign binds as a product does: less than `^`, the one operator that groups from the right. */
export const UNARY = 5;

export const PRECEDENCE: Record<string, number> = Object.fromEntries(
  ["or", "and unless", "== != < <= > >=", "+ -", "* / % atan2", "^"].flatMap((level, at) =>
    level.split(" ").map((operator) => [operator, at + 1]),
  ),
);

/** A comparison gives 1 or 0. */
export const ARITHMETIC: Record<string, Operate> = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "%": (a, b) => a % b,
  // IEEE 754 and Go give 1 for these, where JavaScript gives NaN.
  "^": (a, b) => (a === 1 || (a === -1 && Math.abs(b) === Infinity) ? 1 : a ** b),
  atan2: Math.atan2,
  "==": (a, b) => Number(a === b),
  "!=": (a, b) => Number(a !== b),
  "<": (a, b) => Number(a < b),
  "<=": (a, b) => Number(a <= b),
  ">": (a, b) => Number(a > b),
  ">=": (a, b) => Number(a >= b),
};
