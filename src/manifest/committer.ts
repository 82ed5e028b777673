import { fenced, unavailable } from "../base/errors.ts";
import { Serial } from "../base/serial.ts";
import { Attempt } from "./attempt.ts";
import type { Manifest, Role } from "./format.ts";
import type { ManifestStore } from "./manifest-store.ts";

const TRIES = 20;

export interface Identity {
  role: Role;
  owner: string;
  /** The `writerEpoch` or `compactorEpoch` that this instance takes with its first commit. */
  fencingNumber: number;
  /** Random, and never used again. */
  instance: string;
  /** In a takeover, the owner that this one replaces. */
  replaces?: string;
}

/** Derives the next manifest from the latest. It runs again after each lost race. */
export type Change = (latest: Manifest) => Partial<Manifest>;

/** One instance's commits to one store, until it is fenced. */
export class Committer {
  /** Told of each newer manifest that this instance may build on, whoever committed it. */
  onManifest: (manifest: Manifest) => void = () => {};
  readonly #store: ManifestStore;
  readonly #serial = new Serial();
  #identity: Identity;
  #manifest: Manifest;
  #commits = 0;
  #attempts = 0;
  /** `identity.replaces`, until the first commit. */
  #predecessor: string | undefined;

  constructor(store: ManifestStore, base: Manifest, identity: Identity) {
    this.#store = store;
    this.#manifest = base;
    this.#identity = identity;
    this.#predecessor = identity.replaces;
  }

  get manifest(): Manifest {
    return this.#manifest;
  }

  get identity(): Identity {
    return this.#identity;
  }

  /** Commits under a number above the manifest's, which settles every attempt so far, anyone's. */
  raise(): Promise<Manifest> {
    const fencingNumber = this.#manifest[`${this.#identity.role}Epoch`] + 1;
    this.#identity = { ...this.#identity, fencingNumber };
    return this.commit(() => ({}), this.attempt());
  }

  /** Starts a set of uploads. An instance has one at a time: committing it settles all before it. */
  attempt(): Attempt {
    return new Attempt(this.#store, this.#manifest, this.#identity, ++this.#attempts);
  }

  async refresh(): Promise<Manifest> {
    this.#see(await this.#store.latest(this.#manifest));
    return this.#manifest;
  }

  /**
   * Commits `change` exactly once, or throws. After `unavailable` the put may still land, but only
   * before this instance's next commit, since both want the same slot.
   */
  commit(change: Change, attempt?: Attempt): Promise<Manifest> {
    return this.#serial.run(async () => {
      const { role, instance } = this.#identity;
      const commit = ++this.#commits;
      for (let tries = 0; tries < TRIES; tries++) {
        const base = this.#manifest;
        this.#checkFence(base);
        const next = this.#sign({ ...base, ...change(base) }, commit, attempt);
        // The floor is read after the put. Otherwise:
        //   1. we read manifest 7 and stall
        //   2. others commit 8 and 9, and collection deletes 8
        //   3. our put of 8 succeeds, and nobody will ever read it
        const won = (await this.#store.putIfAbsent(next)) && (await this.#store.confirm(next.id));
        const latest = won ? next : await this.#store.latest(base.id < base.storeId ? null : base);
        this.#see(latest);
        // A put that seems lost may have won: its answer went missing and its retry met the slot full,
        // or others built on it and raised the floor. Our commit id is then in every later manifest.
        if (won || (latest?.[role].instance === instance && latest[role].commit === commit)) return next;
      }
      throw unavailable(`lost ${TRIES} races in a row for the next manifest`);
    });
  }

  #sign(draft: Manifest, commit: number, attempt: Attempt | undefined): Manifest {
    const { role, owner, fencingNumber, instance } = this.#identity;
    const settled = attempt?.number ?? (draft[role].instance === instance ? draft[role].settled : 0);
    return {
      ...draft,
      id: draft.id + 1,
      owner,
      [`${role}Epoch`]: fencingNumber,
      [role]: { instance, commit, settled },
    };
  }

  #see(manifest: Manifest | null): void {
    if (manifest?.storeId !== this.#manifest.storeId) throw fenced("the store was deleted");
    if (manifest.id <= this.#manifest.id) return;
    const { role, instance } = this.#identity;
    if (manifest[role].instance === instance) this.#predecessor = undefined;
    // Only a writer deletes. The compactor that a deletion's manifest names merely committed before it.
    const isOwnDeletion =
      manifest.status === "deleted" && role === "writer" && manifest.writer.instance === instance;
    if (!isOwnDeletion) this.#checkFence(manifest);
    this.#manifest = manifest;
    this.onManifest(manifest);
  }

  #checkFence(manifest: Manifest): void {
    const reason = this.#fencedBy(manifest);
    if (reason !== undefined) throw fenced(reason);
  }

  #fencedBy(manifest: Manifest): string | undefined {
    const { role, owner, fencingNumber, instance } = this.#identity;
    if (manifest.status === "deleted") return "the store was deleted";
    if (manifest.owner !== owner && manifest.owner !== this.#predecessor) return ownedByAnother(manifest);
    const current = manifest[`${role}Epoch`];
    if (current > fencingNumber || (current === fencingNumber && manifest[role].instance !== instance)) {
      return `a newer ${role} holds the store, with ${role}Epoch ${current}`;
    }
    return undefined;
  }
}

export function ownedByAnother({ owner, writerEpoch }: Manifest): string {
  return `another deployment owns this store (owner ${owner}, writerEpoch ${writerEpoch}); POST takeover moves it here, as it must after a change of MILLRACE_JURISDICTION`;
}
