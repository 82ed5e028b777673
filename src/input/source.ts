/** Records as they were written, each with the line on which it starts. */
export interface Source {
  texts: string[];
  lines: number[];
}

/** Cuts text into records. It takes the text in pieces of any size, and keeps what it cannot decide yet. */
export interface Splitter {
  /** Adds the records that are now complete to `into`, also when it then throws. */
  push(text: string, last: boolean, into: Source): void;
  /** The line on which the text so far ends. */
  readonly line: number;
}

export function countLines(text: string): number {
  let lines = 0;
  for (let at = text.indexOf("\n"); at !== -1; at = text.indexOf("\n", at + 1)) lines++;
  return lines;
}
