// Copies a snapshot's files to another name. It changes nothing in the store that it copies.
import { unavailable } from "../base/errors.ts";
import { Lease } from "../base/lease.ts";
import type { StoreContext } from "../contract/store-context.ts";
import { type Copy, copyOf, type Wanted } from "../manifest/copy.ts";
import type { FileRef, Manifest } from "../manifest/format.ts";
import { snapshotOf, withReload } from "../manifest/snapshot.ts";

/** Each file takes two subrequests, and the free plan allows 1,000. */
const FILES_PER_REQUEST = 400;
const AT_ONCE = 3;

export interface CloneSource {
  context: StoreContext;
  /** The snapshot to copy. It is asked again if collection takes one of its files. */
  manifest(): Promise<Manifest>;
}

export interface CloneTarget {
  context: StoreContext;
  install(copy: Copy): Promise<Wanted[]>;
}

export async function clone(source: CloneSource, target: CloneTarget): Promise<void> {
  let manifest = await source.manifest();
  let copied = 0;

  async function stage(wanted: Wanted[]): Promise<void> {
    // From R2 itself, so that no other copy is kept, and none is trusted.
    const snapshot = snapshotOf(source.context.manifests, source.context.cache, manifest, {});
    const { objects, prefix } = target.context.manifests;
    for (let next = wanted.pop(); next; next = wanted.pop()) {
      const { name, stagedAs } = next;
      if (copied++ >= FILES_PER_REQUEST) {
        const detail = `${FILES_PER_REQUEST} files are copied and there are more; send this again to go on`;
        throw unavailable(detail);
      }
      const file = manifest.files.find((one) => one.name === name) as FileRef;
      await new Lease(source.context).during(async (lease) => {
        await lease.reserve(file.bytes);
        await objects.put(prefix + stagedAs, await snapshot.read(file), "absent");
      });
    }
  }

  await withReload(
    () => manifest.id,
    async () => {
      manifest = await source.manifest();
      return manifest.id;
    },
    async () => {
      // Each turn copies a file, and so comes nearer to the limit.
      for (;;) {
        const wanted = await target.install(copyOf(source.context.model.name, manifest));
        if (wanted.length === 0) return;
        const outcomes = await Promise.allSettled(Array.from({ length: AT_ONCE }, () => stage(wanted)));
        for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
      }
    },
  );
}
