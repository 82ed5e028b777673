// Brings the object's own storage and R2 into agreement before a writer starts.

import { corrupt, fenced, hasCode, messageOf } from "../../base/errors.ts";
import { randomId, withTimeout } from "../../base/runtime.ts";
import { withDefaults } from "../../contract/settings.ts";
import { openSnapshot } from "../../contract/store-context.ts";
import { type Committer, ownedByAnother } from "../../manifest/committer.ts";
import { emptyManifest, type Manifest } from "../../manifest/format.ts";
import type { Vacancy } from "../../manifest/manifest-store.ts";
import { purge } from "../../manifest/purge.ts";
import { clearTable } from "../../wal/local-storage.ts";
import type { WriterContext } from "../writer-context.ts";
import { keepFlushed } from "./history.ts";
import {
  attachedTo,
  confirmIdentity,
  DIVERGED,
  EPOCH_WINDOW,
  hasDiverged,
  newCommitter,
  renewCopy,
  type State,
} from "./writer-state.ts";

/** How long a wake-up waits for R2 before it goes on from its own copy of the manifest. */
const PATIENCE_MS = 2000;
const UNSEEN_WRITERS = 1000;

/** What the first manifest of a new store holds. */
export type Seed = (storeId: number) => Promise<Partial<Manifest>>;

export type Found =
  | { kind: "absent"; vacancy?: Vacancy }
  | { kind: "fenced"; reason: string; manifest: Manifest | null }
  | { kind: "ours"; committer: Committer };

/** `before` is what the last search found, which makes this one cheaper. */
export async function findStore(context: WriterContext, state: State, before?: Found): Promise<Found> {
  const { manifests, local, owner } = context;
  if (state.value.deleting) await finishDeletion(context, state);
  const known = before?.kind === "fenced" ? before.manifest : null;
  if (state.value.attached === null && known === null) {
    const vacancy = await manifests.vacancy(before?.kind === "absent" ? before.vacancy : undefined);
    if (vacancy) return { kind: "absent", vacancy };
  }
  const copy = state.value.manifest;
  const seen = copy ? await latestIfPrompt(context, copy) : await manifests.latest(known);
  if (copy && seen === undefined) return { kind: "ours", committer: startBlind(context, state, copy) };
  const latest = await unlessDeleted(context, seen ?? null);
  const { attached, blind } = state.value;

  if (attached && latest?.storeId !== attached.storeId) {
    if (!latest && (await manifests.floor()) <= attached.storeId)
      throw corrupt(manifests.prefix, "its manifests are gone from R2");
    if (local.wal.lastId() > attached.walPosition)
      return { kind: "fenced", reason: "another deployment deleted the store", manifest: null };
    detach(context, state);
  }
  if (latest === null) return { kind: "absent" };
  if (latest.owner !== owner) {
    forgetCopy(state);
    return { kind: "fenced", reason: ownedByAnother(latest), manifest: latest };
  }

  const position = state.value.attached?.walPosition;
  const lastRow = local.wal.lastId();
  if (blind && lastRow > blind.position && hasDiverged(state.value, latest)) {
    // R2 holds the rows before the blind ones, so the export starts after them.
    state.update({ manifest: null, attached: { storeId: latest.storeId, walPosition: blind.position } });
    return { kind: "fenced", reason: DIVERGED, manifest: null };
  }
  if (state.value.blind) state.update({ blind: null });
  // Storage that was rolled back knows less than R2, and what it lost may have had epochs.
  const rolledBack =
    latest.writerEpoch > state.value.writerEpoch || latest.walPosition > Math.max(lastRow, position ?? 0);
  if (position === undefined || (rolledBack && lastRow <= latest.walPosition)) {
    return { kind: "ours", committer: await attach(context, state, latest) };
  }
  if (latest.walPosition > position) catchUp(context, state, latest, position);
  else renewCopy(state, latest);
  return { kind: "ours", committer: newCommitter(context, state, latest) };
}

/** For flushes that were committed, and that a crash kept the object from noting. */
function catchUp(
  { local, model, runtime }: WriterContext,
  state: State,
  latest: Manifest,
  position: number,
): void {
  let bytes = 0;
  for (
    let row = local.wal.after(position);
    row && row.id <= latest.walPosition;
    row = local.wal.after(row.id)
  )
    bytes += row.bytes.length;
  const epoch = state.value.attached?.flushedEpoch;
  // The first release did not note the epoch, and so its rows cannot be kept.
  const graceMs = epoch === undefined ? 0 : withDefaults(model, latest.settings).collectGraceSeconds * 1000;
  const flushed = { position, epoch: epoch ?? 0, since: runtime.now(), bytes };
  local.transaction(() => {
    const history = keepFlushed(local, state.value, flushed, latest.walPosition, graceMs);
    state.update({ ...attachedTo(latest), history, failure: null });
  });
}

export async function createStore(
  context: WriterContext,
  state: State,
  seed: Seed,
  vacancy?: Vacancy,
): Promise<Committer> {
  const storeId = vacancy?.floor ?? (await context.manifests.floor());
  const first = { ...emptyManifest(storeId, context.owner, {}), ...(await seed(storeId)) };
  state.update({ creating: storeId });
  return attach(context, state, first);
}

/** False if R2 holds no store. It throws if no writer could start from the one that it holds. */
export async function opensFromR2(context: WriterContext): Promise<boolean> {
  const latest = await context.manifests.latest();
  if (latest) await context.model.loadImage(openSnapshot(context, latest));
  return latest !== null;
}

/** Makes this object the owner, with an empty WAL. Whatever its WAL held is gone. */
export async function takeOver(context: WriterContext, state: State): Promise<Committer | null> {
  const latest = await unlessDeleted(context, await context.manifests.latest());
  detach(context, state);
  return latest && attach(context, state, latest);
}

/** Once the intent is stored, every start finishes it: a deletion that lands late must find no new writes. */
export async function finishDeletion(context: WriterContext, state: State): Promise<void> {
  const { manifests, local, owner } = context;
  await local.sync();
  let latest = await manifests.latest();
  if (latest && latest.status !== "deleted") {
    if (latest.owner !== owner) {
      state.update({ deleting: false });
      throw fenced(ownedByAnother(latest));
    }
    const committer = newCommitter(context, state, latest);
    await confirmIdentity(context, state, committer);
    latest = await committer.commit(() => ({ status: "deleted", files: [], checkpoints: [] }));
  }
  await purge(manifests, latest?.id ?? (await manifests.floor()) - 1);
  detach(context, state);
  state.update({ deleting: false, writerEpoch: 0, notifyDue: false });
}

/** A writer that knows it is fenced must not go on from its copy when R2 is down. */
export function forgetCopy(state: State): void {
  if (state.value.manifest !== null) state.update({ manifest: null });
}

async function attach(context: WriterContext, state: State, base: Manifest): Promise<Committer> {
  if (state.value.attached) detach(context, state);
  // The storage that was lost may have taken numbers that R2 has not seen, and its instance may run on.
  if (base.owner === context.owner && base.id >= base.storeId && state.value.creating !== base.storeId) {
    state.update({ writerEpoch: Math.max(state.value.writerEpoch, base.writerEpoch + UNSEEN_WRITERS) });
  }
  const committer = newCommitter(context, state, base, base.owner === context.owner ? undefined : base.owner);
  await confirmIdentity(context, state, committer);
  await committer.commit(() => ({}));
  const { manifest } = committer;
  const draining = manifest.status === "drained";
  const born = state.value.creating === manifest.storeId && manifest.walPosition === 0;
  const reservedEpoch = born || draining ? 0 : manifest.flushedEpoch + EPOCH_WINDOW;
  state.update({ ...attachedTo(manifest), draining, reservedEpoch });
  return committer;
}

function detach({ local }: WriterContext, state: State): void {
  local.transaction(() => {
    clearTable(local.wal);
    clearTable(local.receipts);
    state.update({
      attached: null,
      manifest: null,
      history: [],
      creating: null,
      reservedEpoch: 0,
      draining: false,
      failure: null,
      blind: null,
    });
  });
}

async function unlessDeleted(
  { manifests }: WriterContext,
  latest: Manifest | null,
): Promise<Manifest | null> {
  if (latest?.status !== "deleted") return latest;
  await purge(manifests, latest.id);
  return null;
}

/** Undefined if R2 is slow or down. */
async function latestIfPrompt(
  { manifests, runtime }: WriterContext,
  copy: Manifest,
): Promise<Manifest | null | undefined> {
  try {
    return await withTimeout(runtime, PATIENCE_MS, "R2", manifests.latest(copy));
  } catch (error) {
    if (!hasCode(error, "unavailable")) throw error;
    runtime.log("warn", "manifest_unreadable", { error: messageOf(error) });
    return undefined;
  }
}

/** The WAL holds all that came after the copy, and the first flush finds out what else has happened. */
function startBlind(context: WriterContext, state: State, copy: Manifest): Committer {
  const position = Math.max(copy.walPosition, context.local.wal.lastId());
  if (!state.value.blind) state.update({ blind: { position, mark: randomId(context.runtime) } });
  return newCommitter(context, state, copy);
}
