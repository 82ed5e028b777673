import type { Address } from "../base/api.ts";
import { assert, fenced, hasCode, MillraceError, mayPass, messageOf, unavailable } from "../base/errors.ts";
import { Lease } from "../base/lease.ts";
import { MiB } from "../base/limits.ts";
import { backoffMs, earliest, observe, randomId, tell } from "../base/runtime.ts";
import { Serial } from "../base/serial.ts";
import { noSuchStore, openSnapshot, type StoreContext, uploaderOf } from "../contract/store-context.ts";
import { Committer, ownedByAnother } from "../manifest/committer.ts";
import type { PublishContext, Published } from "../manifest/compaction.ts";
import { sweep } from "../manifest/purge.ts";
import { withReload } from "../manifest/snapshot.ts";
import { Caller } from "../storage/connections.ts";
import { scoped } from "../storage/object-store.ts";
import { Alarm } from "../wal/alarm.ts";
import { type LocalStorage, StateRow } from "../wal/local-storage.ts";
import { type Collected, collect } from "./collector.ts";
import { pausesOf } from "./pauses.ts";

const STEP_MEMORY_BYTES = 24 * MiB;
/** A look this much before a promised one stands for it, since the Coordinator leaves twice the margin. */
const EARLY_MS = 2500;
const MAX_WARNINGS = 100;
const LAST_RETRY_MS = 30_000;
const LAST_FAILED_RETRY_MS = 3_600_000;

/** What the Compactor is told after a commit. */
export interface Notice {
  owner: string;
  /** When there is compaction or publishing to do. */
  dueAt: number | null;
  /** 0 says that the store was deleted. */
  collectAt: number;
}

export interface CompactorContext extends StoreContext {
  local: LocalStorage;
  /** Tells the Coordinator of a commit. It would find out by itself, at the price of a lost put. */
  committed(): Promise<void>;
  /** Lets the Coordinator drop the flushed rows that are older than the grace period allows. It says when more will be. */
  collected(graceMs: number): Promise<number | null>;
}

interface CompactorState {
  address: Address;
  owner: string;
  dueAt: number | null;
  collectAt: number | null;
  /** The last notice's `collectAt`. The Coordinator counts on a look then, and tells of no commit before it. */
  promisedAt?: number;
}

/** One store's compaction and collection, one task at a time. Its progress is all in the manifest. */
export class StoreCompactor {
  readonly #context: CompactorContext;
  readonly #state: StateRow<CompactorState>;
  readonly #alarm: Alarm;
  readonly #serial = new Serial();
  #committer: Committer | undefined;
  /** What notices have asked for since the running task read the manifest. */
  #asked: { dueAt: number | null; collectAt: number | null } = { dueAt: null, collectAt: null };
  #published: string | undefined;
  readonly #failures = { collectAt: 0, dueAt: 0 };

  constructor(context: CompactorContext, address: Address) {
    this.#context = context;
    this.#state = new StateRow<CompactorState>(context.local.state, {
      address,
      owner: "",
      dueAt: null,
      collectAt: null,
    });
    this.#alarm = new Alarm(context.local, context.runtime);
  }

  async notify({ owner, dueAt, collectAt }: Notice): Promise<void> {
    const { value } = this.#state;
    this.#asked = {
      dueAt: earliest(this.#asked.dueAt, dueAt),
      collectAt: earliest(this.#asked.collectAt, collectAt),
    };
    this.#schedule(owner, earliest(value.dueAt, dueAt), earliest(value.collectAt, collectAt), collectAt);
    await this.#context.local.sync();
  }

  /** One step; `POST compact` forces it. False when there is nothing left to do. */
  compact(owner: string, forceThrough: number | null): Promise<boolean> {
    return this.#task(owner, async (committer) => ({ result: await this.#step(committer, forceThrough) }));
  }

  collect(owner: string): Promise<Pick<Collected, "deletedManifests" | "deletedFiles">> {
    return this.#task(owner, async (committer) => {
      const { dueAt, ...result } = await this.#collect(committer);
      return { result, collectAt: dueAt };
    });
  }

  /** Collection and compaction fail apart, so that neither holds the other up. */
  async alarm(): Promise<void> {
    const { runtime } = this.#context;
    const state = this.#state;
    const isDue = (at: number | null): boolean => at !== null && at <= runtime.now();
    this.#alarm.rang();
    const collecting = isDue(state.value.collectAt);
    if (collecting) await this.#orLater("collectAt", () => this.collect(state.value.owner));
    if (!collecting || isDue(state.value.dueAt))
      await this.#orLater("dueAt", () => this.compact(state.value.owner, null));
  }

  async #orLater(time: "collectAt" | "dueAt", task: () => Promise<unknown>): Promise<void> {
    const { runtime } = this.#context;
    try {
      await task();
      this.#failures[time] = 0;
    } catch (error) {
      if (error instanceof NotOurs) return;
      const lastMs = mayPass(error) || hasCode(error, "fenced") ? LAST_RETRY_MS : LAST_FAILED_RETRY_MS;
      const retryInMs = backoffMs(runtime.random(), ++this.#failures[time], 500, lastMs);
      runtime.count("compaction_failures_total");
      runtime.log("error", "compaction_failed", { error: messageOf(error), retryInMs });
      const next = { ...this.#state.value, [time]: runtime.now() + retryInMs };
      this.#schedule(next.owner, next.dueAt, next.collectAt);
    }
  }

  /** Runs `work` on the latest manifest, publishes the outcome, and sets the alarm for what is left. */
  #task<T>(
    owner: string,
    work: (committer: Committer) => Promise<{ result: T; collectAt?: number | null }>,
  ): Promise<T> {
    const { model, runtime } = this.#context;
    return this.#serial.run(async () => {
      const { promisedAt = 0 } = this.#state.value;
      const promised = promisedAt > runtime.now() + EARLY_MS ? promisedAt : null;
      this.#asked = { dueAt: null, collectAt: null };
      try {
        const committer = await this.#open(owner);
        const before = committer.manifest;
        // A file that is gone was dropped by a later commit, unless the manifest is still the latest.
        const reloading = <R>(use: () => Promise<R>): Promise<R> =>
          withReload(
            () => committer.manifest.id,
            async () => (await committer.refresh()).id,
            use,
          );
        const { result, collectAt = this.#state.value.collectAt } = await reloading(() => work(committer));
        const published = await reloading(() => this.#publish(committer));
        const snapshot = openSnapshot(this.#context, committer.manifest);
        const dropped =
          committer.manifest.files !== before.files
            ? runtime.now() + snapshot.settings.collectGraceSeconds * 1000
            : null;
        const dueAt = earliest(model.compaction?.dueAt(snapshot), this.#asked.dueAt);
        this.#schedule(
          owner,
          dueAt,
          earliest(collectAt, dropped, published.dueAt, promised, this.#asked.collectAt),
        );
        return result;
      } catch (error) {
        if (hasCode(error, "fenced")) this.#committer = undefined;
        if (error instanceof NotOurs) this.#rest();
        // A failed task may have left files, or a put that lands late.
        else
          this.#state.update({
            owner,
            collectAt: earliest(this.#state.value.collectAt, runtime.now() + LAST_RETRY_MS),
          });
        throw error;
      }
    });
  }

  async #open(owner: string): Promise<Committer> {
    const { manifests, local, runtime } = this.#context;
    if (this.#committer) {
      try {
        await this.#committer.refresh();
        return this.#committer;
      } catch (error) {
        if (!hasCode(error, "fenced")) throw error;
        this.#committer = undefined;
      }
    }
    const latest = await manifests.latest();
    // A step that was running when the store was deleted may have left a file. That the manifests are gone is
    // no proof of a deletion: they may have been removed by mistake, and can be put back.
    if (latest === null && this.#state.value.promisedAt === 0) await sweep(manifests);
    if (latest === null || latest.status === "deleted") throw new NotOurs(noSuchStore(this.#context));
    if (latest.owner !== owner) {
      await this.#rowsDueAt(0);
      throw new NotOurs(fenced(ownedByAnother(latest)));
    }
    // An old instance that runs on dies here, instead of fencing its successor.
    this.#state.update({ owner });
    await local.sync();
    const identity = {
      role: "compactor",
      owner,
      fencingNumber: latest.compactorEpoch + 1,
      instance: randomId(runtime),
    } as const;
    this.#committer = new Committer(manifests, latest, identity);
    return this.#committer;
  }

  async #step(committer: Committer, forceThrough: number | null): Promise<boolean> {
    const context = this.#context;
    const { model, runtime } = context;
    const { compaction } = model;
    const startedAt = runtime.now();
    const base = committer.manifest;
    const snapshot = openSnapshot(context, base, new Caller("background"));
    if (!compaction || (forceThrough === null && (compaction.dueAt(snapshot) ?? Infinity) > startedAt))
      return false;
    // Outside readers must know a file before it is merged, or they could not tell its rows from new ones.
    if (this.#published !== `${base.storeId}/${base.id}`) await this.#publish(committer);
    const attempt = committer.attempt();
    const wantedBytes = base.files.reduce((sum, { bytes }) => sum + 4 * bytes, MiB);
    const edit = await new Lease(context, "compaction", base.owner).during(async (lease) => {
      await lease.reserve(Math.min(STEP_MEMORY_BYTES, wantedBytes));
      return compaction.step({
        snapshot,
        now: runtime.now(),
        forceThrough,
        pause: pausesOf(context),
        upload: uploaderOf(context, attempt, snapshot.settings),
      });
    });
    // Otherwise the alarm would ring without end.
    assert(
      edit !== null || forceThrough !== null,
      `the ${model.name} model has a step when its compaction is due`,
    );
    if (edit === null) return false;
    assert(edit.state === undefined, "only a flush sets the model's state");
    await committer.commit((latest) => {
      const { instance, commit } = latest.compactor;
      if (instance !== base.compactor.instance || commit !== base.compactor.commit) {
        throw unavailable("another compaction step committed first");
      }
      return { files: attempt.filesAfter(latest, edit) };
    }, attempt);
    observe(runtime, "compaction_seconds", (runtime.now() - startedAt) / 1000);
    await tell(runtime, "coordinator", context.committed());
    return true;
  }

  async #collect(committer: Committer): Promise<Omit<Collected, "abandoned">> {
    const { keep = [], dueAt } = await this.#publish(committer);
    const graceMs = openSnapshot(this.#context, committer.manifest).settings.collectGraceSeconds * 1000;
    const { abandoned, ...collected } = await collect(this.#context, committer, graceMs, keep);
    if (abandoned) await committer.raise();
    const rowsAt = await this.#rowsDueAt(graceMs);
    // What `keep` held back may come free before the next publish, which would then not ask again.
    return { ...collected, dueAt: earliest(collected.dueAt, dueAt, rowsAt) };
  }

  async #rowsDueAt(graceMs: number): Promise<number | null> {
    const { runtime, collected } = this.#context;
    let dueAt: number | null = runtime.now() + LAST_RETRY_MS;
    await tell(
      runtime,
      "coordinator",
      collected(graceMs).then((at) => {
        dueAt = at;
      }),
    );
    return dueAt;
  }

  async #publish(committer: Committer): Promise<Published> {
    const { model, manifests, runtime } = this.#context;
    const objects = scoped(manifests.objects, manifests.prefix);
    const snapshot = openSnapshot(this.#context, committer.manifest);
    const graceMs = snapshot.settings.collectGraceSeconds * 1000;
    const warnings: Parameters<PublishContext["warn"]>[] = [];
    const warn: PublishContext["warn"] = (...warning) =>
      void (warnings.length < MAX_WARNINGS && warnings.push(warning));
    const published = await model.compaction?.publish?.({
      snapshot,
      objects,
      graceMs,
      warn,
      now: runtime.now(),
    });
    // A store that is being deleted looks damaged. This throws if it is.
    if (warnings.length > 0) await committer.refresh();
    for (const [event, fields] of warnings) {
      runtime.count("repairs_total");
      runtime.log("error", event, fields);
    }
    this.#published = `${snapshot.storeId}/${snapshot.manifestId}`;
    return published ?? {};
  }

  /** Nothing is owed, unless a notice has come since the manifest was read. */
  #rest(): void {
    const { dueAt, collectAt } = this.#asked;
    if (collectAt !== null) this.#schedule(this.#state.value.owner, dueAt, collectAt);
    else {
      this.#alarm.erase();
      this.#state.reset();
    }
  }

  #schedule(owner: string, dueAt: number | null, collectAt: number | null, promisedAt?: number): void {
    const { value } = this.#state;
    if (promisedAt !== undefined) this.#state.update({ owner, dueAt, collectAt, promisedAt });
    else if (value.owner !== owner || value.dueAt !== dueAt || value.collectAt !== collectAt)
      this.#state.update({ owner, dueAt, collectAt });
    const at = earliest(dueAt, collectAt);
    if (at === null) this.#alarm.clear();
    else this.#alarm.by(at);
  }
}

/** The store is gone, or has moved to another deployment: nothing is owed here. */
class NotOurs extends MillraceError {
  constructor({ code, message }: MillraceError) {
    super(code, message);
  }
}
