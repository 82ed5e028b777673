import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type Server, startServer } from "../../scripts/server.ts";
import { signToken } from "../../src/base/token.ts";
import { Client } from "../../src/client/index.ts";
import { commandLine, TOKEN } from "./support.ts";

const { ok, millrace } = commandLine(() => server?.url ?? "");
const [leaked, kept] = await Promise.all(
  [0, 1].map(() => signToken(TOKEN, { scope: "read", ttlSeconds: 3600 })),
);

let server: Server;
beforeAll(async () => {
  const { id } = JSON.parse(await ok(`revoke ${leaked} --json --url http://127.0.0.1`));
  server = await startServer({
    vars: { MILLRACE_TOKEN: TOKEN, MILLRACE_REVOKED_TOKENS: `${"0".repeat(16)}, ${id}` },
  });
});
afterAll(() => server.stop());

const kv = (name) => new Client({ url: server.url, token: TOKEN }).kv(name);

test("--version is the package's", async () => {
  expect(await ok("--version")).toBe(`${JSON.parse(readFileSync("package.json", "utf8")).version}\n`);
});

test("a withdrawn token is refused in any spelling, and its twin is not", async () => {
  const stores = (token) => new Client({ url: server.url, token }).stores();
  await expect(stores(leaked)).rejects.toThrow("withdrawn");
  await expect(stores(`${leaked}=`)).rejects.toMatchObject({ code: "unauthorized" });
  await expect(stores(kept)).resolves.toHaveProperty("stores");
  expect((await millrace(`revoke ${TOKEN}`)).stderr).toMatch(/no signed token/);
});

test("a store is deleted only once its name is typed, or with --yes", async () => {
  for (const name of ["typed", "forced"]) await kv(name).put("a", 1);
  for (const input of ["", "y\n"]) expect((await millrace("delete kv/typed", { input })).code).toBe(1);
  expect(await kv("typed").get("a")).toBe(1);
  expect((await millrace("delete kv/typed", { input: "kv/typed\n" })).code).toBe(0);
  await ok("delete kv/forced --yes");
  expect([await kv("typed").get("a"), await kv("forced").get("a")]).toEqual([null, null]);
});

test("unflushed, drain, resume, takeover, compact and clone do what their routes do", async () => {
  const store = kv("moved");
  await store.configure({ flushIntervalMs: 86_400_000 });
  await store.put("a", 1);
  expect(await ok("unflushed kv/moved")).toBe('{"key":"a","value":1}\n');
  const after = async (command) => JSON.parse(await ok(`${command} kv/moved --json`));
  expect(await after("drain")).toMatchObject({ state: "drained", watermarks: { flushed: 1 } });
  expect(await after("resume")).toMatchObject({ state: "active" });
  await store.put("b", 2);
  await after("drain");
  expect(await after("takeover --discard-unflushed")).toMatchObject({ state: "active", fileCount: 2 });
  expect(await after("compact")).toMatchObject({ fileCount: 1 });
  await ok("clone kv/moved kv/twin");
  expect(await kv("twin").getMany(["a", "b"])).toEqual([1, 2]);
});

test("unflushed warns, apart from the records, when R2 could not be asked", async () => {
  const record = '{"key":"a","value":1}\n';
  const blind = createServer((_, response) => response.setHeader("millrace-unchecked", "true").end(record));
  await new Promise((resolve) => blind.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void blind.close());
  const env = { MILLRACE_URL: `http://127.0.0.1:${blind.address().port}` };
  expect(await millrace("unflushed kv/moved", { env })).toMatchObject({
    code: 0,
    stdout: record,
    stderr: expect.stringMatching(/^Warning: R2 did not answer/),
  });
  const { stderr } = await millrace("unflushed kv/moved --json", { env });
  expect(JSON.parse(stderr).warning).toMatch(/may be stored already/);
});
