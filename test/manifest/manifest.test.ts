// Races for manifest slots on the real R2 binding. The first three are SlateDB's fencing timelines.
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { Committer } from "../../src/manifest/committer.ts";
import { emptyManifest } from "../../src/manifest/format.ts";
import { runtimeOf, storeContext } from "../../src/objects/isolate.ts";
import { bucket, range } from "../support/store.ts";

async function twoCommitsByWriter1() {
  const { manifests } = storeContext(
    env,
    undefined,
    { model: "slots", store: crypto.randomUUID() },
    runtimeOf({}, {}),
  );
  const writer = (fencingNumber, base, role = "writer") => {
    const committer = new Committer(manifests, base, {
      role,
      owner: "one",
      fencingNumber,
      instance: crypto.randomUUID(),
    });
    return Object.assign(
      () => committer.commit(({ state }) => ({ state: [...(state ?? []), fencingNumber] })),
      { committer },
    );
  };
  const first = writer(1, emptyManifest(1, "one", {}));
  await first();
  const base = await first();
  const slots = async () =>
    Promise.all((await manifests.slots()).map(async ({ id }) => (await manifests.slot(id)).writerEpoch));
  return { manifests, writer, first, base, slots };
}

const FENCED = { code: "fenced" };

test("a new writer fences the old one, which loses its slot and halts", async () => {
  const { writer, first, base, slots } = await twoCommitsByWriter1();
  const second = writer(2, base);
  await second();
  await expect(first()).rejects.toMatchObject(FENCED);
  await second();
  expect(await slots()).toEqual([1, 1, 2, 2]);
});

test("a new writer that loses its slot to the old one takes the next", async () => {
  const { writer, first, base, slots } = await twoCommitsByWriter1();
  const second = writer(2, base);
  await first();
  expect((await second()).state).toEqual([1, 1, 1, 2]);
  await expect(first()).rejects.toMatchObject(FENCED);
  expect(await slots()).toEqual([1, 1, 1, 2]);
});

test("a new writer is fenced by a newer one before it has committed", async () => {
  const { writer, base, slots } = await twoCommitsByWriter1();
  const [second, third] = [writer(2, base), writer(3, base)];
  await third();
  await expect(second()).rejects.toMatchObject(FENCED);
  await third();
  expect(await slots()).toEqual([1, 1, 3, 3]);
});

test("of instances that took the same number, one goes on", async () => {
  const { writer, base, slots } = await twoCommitsByWriter1();
  const outcomes = await Promise.allSettled(range(10).map(() => writer(2, base)()));
  expect(outcomes.filter(({ status }) => status === "fulfilled")).toHaveLength(1);
  expect(await slots()).toEqual([1, 1, 2]);
});

test("a compactor fences an older compactor, and not the writer", async () => {
  const { writer, first, base } = await twoCommitsByWriter1();
  const older = writer(1, base, "compactor");
  await writer(2, await older(), "compactor")();
  await expect(older()).rejects.toMatchObject(FENCED);
  expect(await first()).toMatchObject({ id: 5, writerEpoch: 1, compactorEpoch: 2 });
});

test("a writer that stalled across a collection does not take its put for a commit", async () => {
  const { manifests, writer, first, base } = await twoCommitsByWriter1();
  const compactor = writer(7, base, "compactor");
  await compactor();
  await compactor();
  await manifests.raiseFloor(4);
  await bucket.delete([1, 2, 3].map((id) => manifests.key(id)));
  expect(await first()).toMatchObject({ id: 5, state: [1, 1, 7, 7, 1] });
  expect(await manifests.retained(3)).toBe(null);
  expect((await manifests.latest(base)).id).toBe(5);
});

test("a compactor is fenced by a deletion that follows its own commit", async () => {
  const { writer, first, base } = await twoCommitsByWriter1();
  const compactor = writer(1, base, "compactor");
  await compactor();
  await first.committer.commit(() => ({ status: "deleted" }));
  await expect(compactor.committer.refresh()).rejects.toMatchObject(FENCED);
});
