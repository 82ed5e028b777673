/** About 10 ms of comparing codes. */
const TURN_VALUES = 40_000_000;
/** What a comparison costs beyond its dimensions. */
const ROW_VALUES = 64;
/** To make or read a vector's code costs as much as this many comparisons. */
export const CODING = 40;

/** Counts the work of a rebuild, which takes seconds, and lets other work in between. */
export class Turns {
  readonly #pause: (() => Promise<void>) | undefined;
  readonly #dimensions: number;
  #values = 0;

  constructor(dimensions: number, pause?: () => Promise<void>) {
    this.#pause = pause;
    this.#dimensions = dimensions;
  }

  /** Work is counted in comparisons of two vectors. Gives a pause to await if the turn is over. */
  spend(comparisons: number): Promise<void> | undefined {
    this.#values += comparisons * (this.#dimensions + ROW_VALUES);
    if (this.#values < TURN_VALUES) return undefined;
    this.#values = 0;
    return this.#pause?.();
  }
}
