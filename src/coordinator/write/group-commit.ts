import { observe, type Runtime } from "../../base/runtime.ts";
import type { EngineSettings } from "../../contract/settings.ts";
import { encodeGroup, isLastRow, type LogEntry } from "../../wal/group.ts";
import type { LocalStorage } from "../../wal/local-storage.ts";

export interface GroupListener {
  settings(): EngineSettings;
  /** The rows through this one may be replaced. */
  spareThrough(): number;
  /** Everything through `epoch` is in the WAL, and the output gate is shut until that is confirmed. */
  logged(epoch: number): void;
  /** Memory is now ahead of the WAL for good. */
  broken(error: unknown): void;
}

/** Gathers the entries that arrive while one commit is being confirmed into the next. */
export class GroupCommit {
  readonly #local: LocalStorage;
  readonly #runtime: Runtime;
  readonly #listener: GroupListener;
  #position: number;
  #entries: LogEntry[] = [];
  #bytes = 0;
  /** No spare row is left through this one. */
  #spentThrough = 0;
  #epoch = 0;
  #unconfirmedGroups = 0;
  #cancelTimer: (() => void) | undefined;
  #stopped = false;

  constructor(local: LocalStorage, runtime: Runtime, position: number, listener: GroupListener) {
    this.#local = local;
    this.#runtime = runtime;
    this.#position = position;
    this.#listener = listener;
  }

  add(entry: LogEntry): void {
    this.#entries.push(entry);
    if ("epoch" in entry) this.#epoch = entry.epoch;
    if ("payload" in entry) this.#bytes += entry.payload.length;
    const { groupWrites, groupBytes, groupDelayMs } = this.#listener.settings();
    if (this.#entries.length >= groupWrites || this.#bytes >= groupBytes) this.commit();
    // A microtask, so that writes which arrive together, and a freeze that one of them causes, share a row.
    else if (this.#unconfirmedGroups === 0) queueMicrotask(() => this.commit());
    else this.#cancelTimer ??= this.#runtime.timer(groupDelayMs, () => this.commit());
  }

  commit(): void {
    if (this.#entries.length > 0) this.#write([]);
  }

  /** Commits `closing` and a freeze marker, in one transaction with `alongside`. Returns its position. */
  freeze(closing: LogEntry[], alongside: () => void): number {
    this.#write(closing, alongside);
    return this.#position;
  }

  stop(): void {
    this.#stopped = true;
    this.#cancelTimer?.();
  }

  #append(row: Uint8Array): void {
    const { wal } = this.#local;
    const id = ++this.#position;
    const spare = this.#listener.spareThrough();
    if (spare > this.#spentThrough && wal.replaceFirst(spare, id, row)) return;
    this.#spentThrough = spare;
    wal.put(id, row);
  }

  #write(closing: LogEntry[], freeze?: () => void): void {
    if (this.#stopped) return;
    const entries = this.#entries.concat(closing);
    const epoch = this.#epoch;
    this.#entries = [];
    this.#bytes = 0;
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    try {
      const rows = encodeGroup({ entries, freeze: freeze !== undefined }, this.#position);
      const first = rows.next().value as Uint8Array;
      if (isLastRow(first) && !freeze) this.#append(first);
      else
        this.#local.transaction(() => {
          this.#append(first);
          for (const row of rows) this.#append(row);
          freeze?.();
        });
    } catch (error) {
      this.#listener.broken(error);
      return;
    }
    if (entries.length > 0) observe(this.#runtime, "group_writes", entries.length);
    // Answers leave now, and wait at the gate. Were they to wait here, the next group would be written
    // meanwhile, and the gate would hold them until that one is confirmed too.
    this.#listener.logged(epoch);
    this.#unconfirmedGroups++;
    this.#local.sync().then(
      () => {
        this.#unconfirmedGroups--;
        if (this.#stopped) return;
        if (this.#unconfirmedGroups === 0) this.commit();
      },
      (error: unknown) => this.#listener.broken(error),
    );
  }
}
