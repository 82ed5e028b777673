const kept: object[] = [];

/**
 * For a class that a hot loop uses, and of which no instance outlives a write or a flush. V8 forgets the shape of
 * such a class at each full collection, and throws away the optimized code that knew it. Large writes cause
 * several a second. An empty instance that lives for good prevents that. No result depends on it.
 */
export function keepShape(empty: object): void {
  kept.push(empty);
}
