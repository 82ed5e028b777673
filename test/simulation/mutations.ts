// Faults put into the engine's source as it loads, to show that the simulation can fail.
import { registerHooks } from "node:module";

export const MUTATIONS = {
  "floor-check": ["manifest/committer.ts", " && (await this.#store.confirm(next.id))", ""],
  "commit-read-back": [
    "manifest/committer.ts",
    " || (latest?.[role].instance === instance && latest[role].commit === commit)",
    "",
  ],
  "fencing-check": ["manifest/committer.ts", "if (reason !== undefined) throw fenced(reason);", ""],
  "commit-before-truncation": [
    "coordinator/flush/flusher.ts",
    "await committer.commit((latest) => flushChange(",
    "context.local.wal.deleteThrough(frozen.position); $&",
  ],
  "log-before-answer": [
    "coordinator/write/writer.ts",
    'await this.watermarks.reach("durable", epoch);\n    return accepted;',
    "return accepted;",
  ],
  "output-gate": ["../test/simulation/durable-object.ts", "await process.gate();", ""],
  "ticket-memory": ["coordinator/write/tickets.ts", "if (accepted) return accepted;", ""],
  "ticket-claim": ["coordinator/write/tickets.ts", "this.#repeated.add(id);", ""],
  "lost-write-resync": ["coordinator/subscribe/feed.ts", "return !isLost && ", "return "],
  "resume-without-repeat": ["coordinator/subscribe/write-events.ts", " || entry.epoch <= epoch", ""],
  "spare-rows-only": ["coordinator/write/group-commit.ts", "wal.replaceFirst(spare,", "wal.replaceFirst(id,"],
  "held-flush-alarm": [
    "coordinator/write/writer.ts",
    "null : this.pace.dueAt(open)",
    "null : (this.manifest.heldUntil ? null : this.pace.dueAt(open))",
  ],
  "staged-files-check": ["coordinator/lifecycle/install.ts", "if (wanted.length > 0) return wanted;", ""],
  "cache-checksum": ["storage/cache-entry.ts", "!== view.getUint32(at + page.length, true)", "=== -1"],
};

export function mutate(name: keyof typeof MUTATIONS) {
  const [file, from, to] = MUTATIONS[name];
  registerHooks({
    load(url, context, next) {
      const loaded = next(url, context);
      if (url !== new URL(`../../src/${file}`, import.meta.url).href) return loaded;
      const source = String(loaded.source);
      if (!source.includes(from)) throw new Error(`the mutation ${name} does not fit ${file}`);
      return { ...loaded, source: source.replace(from, to) };
    },
  });
}
