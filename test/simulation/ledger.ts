// The reference. It watches what reaches the disks and the bucket, and checks the promises at each change.
import { fromUtf8 } from "../../src/base/bytes.ts";
import { decodeDocument, type Manifest } from "../../src/manifest/format.ts";
import { readGroups } from "../../src/wal/group.ts";
import type { Bucket } from "./bucket.ts";
import { type Change, type Disk, readOnly } from "./disk.ts";
import type { Driver, Operation } from "./driver.ts";
import type { Process } from "./process.ts";
import type { World } from "./world.ts";

export interface Logged {
  id: string | undefined;
  epoch: number;
  now: number;
  operation: Operation;
  position: number;
  /** The commit by which an operator discarded it, and the step of the world at which that was confirmed. */
  discard?: Change[];
  discardStep?: number;
}

/** Those of `discarded` that went together with the write of `epoch`. Earlier ones were gone when it was made. */
export function discardedWith(discarded: Logged[], epoch: number): Logged[] {
  const own = discarded.find((write) => write.epoch === epoch);
  return discarded.filter((write) => write.discard === own?.discard);
}

/** What one Coordinator's disk has confirmed. */
interface Holding {
  writes: Map<number, Logged>;
  ids: Set<string>;
  /** Unflushed writes that an operator chose to lose, in that order. */
  discarded: Logged[];
  /** For each epoch that a recovery skipped to, that of the last write before it. */
  skipped: Map<number, number>;
  /** The store that it last committed to. A fenced writer may log on after that is deleted and made again. */
  storeId?: number;
}

interface Replayed {
  writes: readonly Logged[];
  state: unknown;
  extra?: object;
}

export class Ledger {
  /** The manifests that were built on the one before. A stalled writer's put below the floor is not here. */
  manifests = new Map<number, Manifest>();
  latest: Manifest | undefined;
  /** The writes that the manifests hold, in order. */
  flushed: Logged[] = [];
  /** What clients have sent, by id. */
  sent = new Map<string, Operation>();
  /** The writes whose every try was refused. */
  refused = new Set<string>();
  /** Set while an operator has chosen to lose what a disk holds. It says whether that is called for now. */
  discarding = new Map<Disk, () => boolean>();
  settings: object = {};
  #names = new Map<number, string | undefined>();
  #holdings = new Map<Disk | Process, Holding>();
  /** For each manifest, its own key and those of its files. */
  #keys = new Map<number, string[]>();
  #commits = new Set<string>();
  #floor = 1;
  #last: Replayed | undefined;
  #world: World;
  #bucket: Bucket;
  #driver: Driver;
  #prefix: string;

  constructor(world: World, bucket: Bucket, driver: Driver, prefix: string) {
    this.#world = world;
    this.#bucket = bucket;
    this.#driver = driver;
    this.#prefix = prefix;
    bucket.onChange = (by, put) => this.#changed(by, put);
  }

  started(process: Process, disk: Disk) {
    this.#holdings.set(process, this.held(disk));
  }

  held(holder: Disk | Process): Holding {
    if (!this.#holdings.has(holder))
      this.#holdings.set(holder, { writes: new Map(), ids: new Set(), discarded: [], skipped: new Map() });
    return this.#holdings.get(holder);
  }

  /** A request may rightly speak of writes that were discarded after the step at which it was sent. */
  discardedAfter(sentStep: number, process: Process): Logged[] {
    return this.held(process).discarded.filter(({ discardStep }) => discardStep > sentStep);
  }

  /** Promise 3. */
  name(epoch: number, id: string | undefined) {
    const named = this.#names.has(epoch) ? this.#names.get(epoch) : id;
    this.#world.check(named === id, `promise 3: epoch ${epoch} names both ${named} and ${id}`);
    this.#names.set(epoch, id);
  }

  /** The writes through `epoch` that R2 holds, or that the disk of `process` does, or that are in `discarded`. */
  history(epoch: number, process?: Process, discarded: Logged[] = []): Logged[] {
    const last = this.flushed.at(-1)?.epoch ?? 0;
    const logged = process ? [...this.held(process).writes.values()] : [];
    const beyond = logged.filter((one) => one.epoch > last || !this.flushed.includes(one));
    return [...this.flushed, ...beyond, ...discarded]
      .filter((one) => one.epoch <= epoch)
      .sort((a, b) => a.epoch - b.epoch);
  }

  /** The reference after `writes`, and what it adds to the last one's receipt. The caller owns the state. */
  replay(writes: readonly Logged[]) {
    return this.#advance({ writes: [], state: this.#driver.initial(this.settings) }, writes);
  }

  /** As `replay`, but it goes on from the last call where it can. The state is good until the next call. */
  reference(writes: readonly Logged[]) {
    const last = this.#last;
    this.#last = undefined;
    const goesOn = last?.writes.every((write, at) => write === writes[at]);
    this.#last = goesOn ? this.#advance(last, writes) : this.replay(writes);
    return this.#last;
  }

  #advance(replayed: Replayed, writes: readonly Logged[]) {
    for (const { operation, epoch, now } of writes.slice(replayed.writes.length))
      replayed.extra = this.#driver.apply(replayed.state, operation, { epoch, now });
    replayed.writes = writes;
    return replayed;
  }

  committed(disk: Disk, changes: Change[]) {
    const world = this.#world;
    const { writes, ids, discarded, skipped, storeId = this.latest?.storeId } = this.held(disk);
    const first = changes.find((change) => "put" in change && change.table === "wal")?.put;
    const rows = new Map(
      changes
        .filter((change) => "put" in change && change.table === "wal")
        .map(({ put, bytes }) => [put, bytes]),
    );
    for (const { entries, position } of first ? readGroups(readOnly(rows), first - 1) : []) {
      for (const { type, digest: id, epoch, at: now, payload } of entries) {
        if (type === "skip") skipped.set(epoch, Math.max(0, ...writes.keys()));
        if (payload === undefined) continue;
        if (storeId === this.latest?.storeId) this.name(epoch, id);
        world.check(!ids.has(id), `promise 1: ${id} is logged twice`);
        world.check(!this.refused.has(id), `promise 2: ${id} was refused, and is logged`);
        if (id) ids.add(id);
        const operation = id ? this.sent.get(id) : { command: JSON.parse(fromUtf8(payload)) };
        writes.set(epoch, { id, epoch, now, operation, position });
      }
    }
    for (const write of writes.values()) {
      if (disk.tables.wal.has(write.position) && !this.flushed.includes(write)) continue;
      const safe = this.flushed.includes(write) || this.discarding.get(disk)?.();
      world.check(safe, `promise 1: the WAL dropped epoch ${write.epoch} before a manifest held it`);
      if (!this.flushed.includes(write))
        discarded.push(Object.assign(write, { discard: changes, discardStep: world.steps }));
      writes.delete(write.epoch);
    }
    // A takeover or a deletion starts the receipts afresh.
    if (changes.some((change) => change.table === "receipts" && change.through === Number.MAX_SAFE_INTEGER))
      ids.clear();
  }

  /** The keys that the latest manifest and its checkpoints need. */
  needed(from = this.latest.id): Set<string> {
    const live = this.latest.checkpoints.filter(
      ({ expiresAt }) => expiresAt === null || expiresAt > this.#world.now,
    );
    const ids = live.map(({ manifestId }) => manifestId);
    for (let id = from; id <= this.latest.id; id++) ids.push(id);
    const keys = new Set<string>();
    for (const id of ids) for (const key of this.#keys.get(id)) keys.add(key);
    return keys;
  }

  #changed(by: Process, put: string | undefined) {
    const { objects } = this.#bucket;
    if (put && !`${put}/`.includes(this.#prefix)) return;
    if (put?.startsWith("_floor/")) {
      const { floor } = decodeDocument(objects.get(put).bytes, put);
      this.#world.check(floor >= this.#floor, "the floor went down");
      this.#floor = floor;
    } else if (put?.endsWith(".manifest")) {
      const manifest = decodeDocument<Manifest>(objects.get(put).bytes, put);
      if (manifest.id <= (this.latest?.id ?? 0)) {
        this.#world.check(manifest.id < this.#floor, `manifest ${manifest.id} was put twice above the floor`);
        return;
      }
      this.#extend(manifest, by);
    } else if (put) return;
    if (!this.latest || this.latest.status === "deleted") return;
    for (const key of this.needed(put ? this.latest.id : Math.max(this.#floor, this.latest.storeId))) {
      this.#world.check(objects.has(key), `promise 9: ${key} is needed, and gone`);
    }
  }

  #extend(next: Manifest, by: Process) {
    const check = (condition: unknown, promise: string) =>
      this.#world.check(condition, `${promise}, in manifest ${next.id}`);
    const previous = this.latest;
    this.#world.trace(
      `manifest ${next.id}: ${next.owner} w${next.writerEpoch} c${next.compactorEpoch} ${next.status} flushed ${next.flushedEpoch}`,
    );
    check(next.id === (previous?.id ?? 0) + 1, "the numbers have a gap");
    this.latest = next;
    this.held(by).storeId = next.storeId;
    this.manifests.set(next.id, next);
    const files = next.files.filter(({ content }) => content === undefined).map(({ name }) => name);
    const names = [`manifest/${String(next.id).padStart(20, "0")}.manifest`, ...files];
    this.#keys.set(
      next.id,
      names.map((name) => this.#prefix + name),
    );
    if (!previous || previous.status === "deleted") {
      check(next.storeId === next.id && next.flushedEpoch === 0, "a new store does not start clean");
      this.flushed = [];
      this.#names.clear();
      return;
    }
    const role = JSON.stringify(next.writer) === JSON.stringify(previous.writer) ? "compactor" : "writer";
    const commit = `${next[role].instance}/${next[role].commit}`;
    check(!this.#commits.has(commit), `commit ${commit} is made twice`);
    this.#commits.add(commit);
    const lead = next[`${role}Epoch`] - previous[`${role}Epoch`];
    check(
      lead >= (next[role].instance === previous[role].instance ? 0 : 1),
      `promise 8: a fenced ${role} committed`,
    );
    check(by.name.startsWith(next.owner), "promise 8: a stranger committed");
    check(next.flushedEpoch >= previous.flushedEpoch, "the flushed epoch went back");
    if (next.flushedEpoch === previous.flushedEpoch) return;
    check(next.owner === previous.owner, "promise 8: a flush changed the owner");
    const writes = [...this.held(by).writes.values()];
    this.flushed.push(
      ...writes.filter(({ epoch }) => epoch > previous.flushedEpoch && epoch <= next.flushedEpoch),
    );
  }
}
