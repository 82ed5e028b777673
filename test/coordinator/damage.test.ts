// A flipped bit or a cut-off end gives an error that names the object, and never wrong data.
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { r2Refuses } from "../support/r2-tap.ts";
import { bucket, coldCaches, crash, flushEach, names, TestStore, until } from "../support/store.ts";

function flip(share) {
  return (bytes) =>
    bytes.map((byte, at) => (at === Math.floor(share * (bytes.length - 1)) ? byte ^ 4 : byte));
}

const DAMAGES = [
  ["a flipped first bit", flip(0)],
  ["a flipped bit in the middle", flip(0.5)],
  ["a flipped last bit", flip(1)],
  ["a cut-off end", (bytes) => bytes.slice(0, -3)],
  ["nothing left", () => new Uint8Array(0)],
];

const corrupt = (object) => ({ code: "corrupt", status: 500, detail: expect.stringContaining(object) });

async function damageObject(key, damage) {
  const whole = new Uint8Array(await (await bucket.get(key)).arrayBuffer());
  await bucket.put(key, damage(whole));
  return () => bucket.put(key, whole);
}

describe.for(DAMAGES)("%s", ([, damage]) => {
  test("in a WAL row stops the store, which still exports the rows before it", async () => {
    const store = await TestStore.create("tally");
    for (const name of ["a", "b", "c"]) await store.write({ name });
    const [{ bytes }] = await store.sql("SELECT bytes FROM wal WHERE id = 2");
    await store.sql("UPDATE wal SET bytes = ? WHERE id = 2", damage(new Uint8Array(bytes)));
    await crash();
    expect(await store.problem("POST", "/reads/all")).toMatchObject(corrupt("WAL row 2"));
    expect(await store.problem("POST", "/writes", { name: "d" })).toMatchObject(corrupt("WAL row 2"));
    expect(await store.status()).toMatchObject({
      state: "failed",
      reason: expect.stringContaining("WAL row 2"),
    });
    const exported = await store.coordinator.call({ model: "tally", store: store.name }, "unflushed", []);
    expect(exported.value).toEqual({ writes: [{ epoch: 1, records: ['{"name":"a"}'] }], next: 1 });
    await store.sql("UPDATE wal SET bytes = ? WHERE id = 2", bytes);
    expect(await names(store)).toEqual(["a", "b", "c"]);
  });

  test("in a segment fails the reads that need it", async () => {
    const store = await TestStore.create("tally");
    await flushEach(store, "a");
    const [name] = await store.keys("data/");
    await damageObject(store.prefix + name, damage);
    for (const query of ["", "?read=flushed"])
      expect(await store.problem("POST", `/reads/all${query}`)).toMatchObject(corrupt(name));
  });

  test("in the latest manifest is not passed over for an older one", async () => {
    const store = await TestStore.create("tally");
    await flushEach(store, "a");
    const name = (await store.keys("manifest/")).at(-1);
    const mend = await damageObject(store.prefix + name, damage);
    expect(await store.problem("POST", "/reads/all?read=flushed")).toMatchObject(corrupt(name));
    expect(await store.elsewhere.problem("POST", "/takeover")).toMatchObject(corrupt(name));
    await mend();
    expect(await names(store, "?read=flushed")).toEqual(["a"]);
  });
});

test("a WAL row that is missing, or in another's place, is never skipped", async () => {
  for (const statement of [
    "DELETE FROM wal WHERE id = 2",
    "UPDATE wal SET bytes = (SELECT bytes FROM wal WHERE id = 1) WHERE id = 2",
  ]) {
    const store = await TestStore.create("tally");
    for (const name of ["a", "b", "c"]) await store.write({ name });
    await store.sql(statement);
    await crash();
    expect(await store.problem("POST", "/reads/all")).toMatchObject(corrupt("WAL row 2"));
  }
});

test("a store with a damaged WAL retries rarely, and goes on from R2 only when told to discard it", async () => {
  const store = await TestStore.create("tally");
  await flushEach(store, "a");
  await store.write({ name: "b" });
  await store.sql("UPDATE wal SET bytes = x'00'");
  await crash();
  await store.ring();
  expect((await store.alarm()) - Date.now()).toBeGreaterThan(3_000_000);
  expect((await store.problem("POST", "/takeover")).code).toBe("corrupt");
  expect((await store.ok("POST", "/takeover", { discardUnflushed: true })).state).toBe("active");
  expect(await names(store)).toEqual(["a"]);
});

test.for(["running", "starting"])(
  "a takeover discards nothing of a %s owner because R2 refuses one call",
  async (phase) => {
    const store = await TestStore.create("tally");
    await flushEach(store, "a");
    await store.write({ name: "b" });
    // Each of its calls is refused in turn, until a takeover meets no refusal.
    for (let refused = 1, calls = 0; calls >= refused - 1; refused++) {
      if (phase === "starting") await crash();
      calls = 0;
      store.r2.fault = (_, real) => (++calls === refused ? Promise.reject(r2Refuses()) : real());
      const answer = await (await store.send("POST", "/takeover", { discardUnflushed: true })).text();
      store.r2.fault = undefined;
      expect(await names(store)).toEqual(["a", "b"]);
      expect(answer).toContain(calls < refused ? '"active"' : "Access denied");
    }
  },
);

test.for(["damaged", "gone"])("a takeover discards nothing when what R2 holds is %s", async (harm) => {
  const store = await TestStore.create("timeseries");
  const sample = (value) => ({ labels: { __name__: "load" }, samples: [[Date.now(), value]] });
  await store.write(sample(1));
  await store.ok("POST", "/flush");
  await store.write(sample(2));
  const keys = await store.keys(harm === "gone" ? "" : "data/");
  const mends = await Promise.all(keys.map((name) => damageObject(store.prefix + name, flip(0.5))));
  if (harm === "gone") await bucket.delete(keys.map((name) => store.prefix + name));
  await crash();
  coldCaches();
  expect(await store.problem("POST", "/takeover", { discardUnflushed: true })).toMatchObject(
    corrupt("data/"),
  );
  await Promise.all(mends.map((mend) => mend()));
  coldCaches();
  expect((await store.status()).watermarks).toMatchObject({ durable: 2, flushed: 1 });
});

test("the Compactor deletes no file because the manifests are missing", async () => {
  const store = await TestStore.create("tally");
  await flushEach(store, "a");
  await store.write({ name: "b" });
  await until(async () => expect(await store.alarm(store.compactor)).not.toBeNull());
  await crash();
  const keys = (await store.keys("manifest/")).map((name) => store.prefix + name);
  const mends = await Promise.all(keys.map((key) => damageObject(key, (bytes) => bytes)));
  await bucket.delete(keys);
  coldCaches();
  await store.passGrace();
  await Promise.all(mends.map((mend) => mend()));
  await crash();
  coldCaches();
  expect(await names(store)).toEqual(["a", "b"]);
});

test("a file that lands while a store is being deleted is removed too", async () => {
  const store = await TestStore.create("tally");
  await flushEach(store, "a");
  const landed = [];
  // The floor is raised after the files are deleted.
  store.r2.fault = async ({ op, key }, real) => {
    if (op === "put" && key.startsWith("_floor/"))
      landed.push(await bucket.put(`${store.prefix}data/late`, "x"));
    return real();
  };
  await store.send("DELETE", "");
  expect(landed).toHaveLength(1);
  await until(async () => expect(await store.keys("")).toEqual([]));
});

test("a writer that cannot start logs why", async () => {
  const store = await TestStore.create("tally");
  await store.write({ name: "a" });
  await store.sql("UPDATE wal SET bytes = x'00'");
  await crash();
  const warn = vi.spyOn(console, "warn");
  onTestFinished(() => warn.mockRestore());
  const { detail } = await store.problem("POST", "/reads/all");
  expect(warn.mock.calls.map(([line]) => JSON.parse(line))).toContainEqual(
    expect.objectContaining({ event: "writer_ended", store: store.name, cause: detail }),
  );
});

test("a segment that is gone from R2 is named", async () => {
  const store = await TestStore.create("tally");
  await flushEach(store, "a");
  const [name] = await store.keys("data/");
  await bucket.delete(store.prefix + name);
  expect(await store.problem("POST", "/reads/all")).toMatchObject(corrupt(name));
});
