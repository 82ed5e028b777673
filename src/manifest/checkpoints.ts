import type { Checkpoint } from "../base/api.ts";
import { MillraceError, notFound } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import type { Change } from "./committer.ts";
import type { Manifest } from "./format.ts";

export function liveCheckpoints(manifest: Manifest, now: number): Checkpoint[] {
  return manifest.checkpoints.filter(({ expiresAt }) => expiresAt === null || expiresAt > now);
}

export function findCheckpoint(manifest: Manifest, id: string, now: number): Checkpoint {
  const found = liveCheckpoints(manifest, now).find((checkpoint) => checkpoint.id === id);
  if (found === undefined) throw notFound(`no checkpoint "${id}"; it may have expired`);
  return found;
}

/** A checkpoint pins the very manifest that adds it, so collection cannot get there first. */
export function addCheckpoint(id: string, expiresAt: number | null, now: number): Change {
  return (latest) => {
    const live = liveCheckpoints(latest, now);
    if (live.length >= LIMITS.checkpoints) {
      throw new MillraceError("limit_exceeded", `a store keeps at most ${LIMITS.checkpoints} checkpoints`);
    }
    return {
      checkpoints: [...live, { id, manifestId: latest.id + 1, epoch: latest.flushedEpoch, expiresAt }],
    };
  };
}

export function renewCheckpoint(id: string, expiresAt: number | null, now: number): Change {
  return (latest) => {
    const found = findCheckpoint(latest, id, now);
    return { checkpoints: latest.checkpoints.map((one) => (one === found ? { ...one, expiresAt } : one)) };
  };
}

export function removeCheckpoint(id: string, now: number): Change {
  return (latest) => {
    const found = findCheckpoint(latest, id, now);
    return { checkpoints: latest.checkpoints.filter((one) => one !== found) };
  };
}
