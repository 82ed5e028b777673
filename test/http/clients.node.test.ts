// Promise 13, over real connections: clients that leave, stall or send too much, and a user's object that is reset.
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type Server, startServer } from "../../scripts/server.ts";
import { range, until } from "../support/processes.ts";

let server: Server;
const headers = { authorization: "Bearer dev" };
const post = (path, body) => fetch(server.url + path, { method: "POST", headers, body });
const held = async (use = "work") => (await fetch(`${server.url}/held?use=${use}`)).json();
const records = (bytes) => `${JSON.stringify("x".repeat(997))}\n`.repeat(bytes / 1000);

beforeAll(async () => {
  const options = { vars: { MILLRACE_TOKEN: "dev" }, objects: { ORDERS: "Orders" }, log: () => {} };
  server = await startServer({ entry: join(import.meta.dirname, "users-worker.ts"), ...options });
});
afterAll(() => server.stop());

/** Announces 8.3 MB and sends `bytes` of it. */
async function upload(bytes) {
  const { hostname, port } = new URL(server.url);
  const socket = connect(Number(port), hostname);
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  socket.write(
    "POST /v1/log/uploads/writes HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer dev\r\nContent-Length: 8300000\r\n\r\n",
  );
  await new Promise((resolve) => socket.write(records(bytes), resolve));
  return socket;
}

test("bytes that are announced hold no memory, and an upload that is reset gives back the rest", async () => {
  const sockets = await Promise.all(range(4).map(() => upload(100_000)));
  await until(async () => expect(await held()).toBeGreaterThanOrEqual(400_000));
  expect(await held()).toBeLessThan(2_000_000);
  for (const socket of sockets) socket.resetAndDestroy();
  expect((await post("/v1/log/other/writes", records(8_000_000))).status).toBe(200);
  await until(async () => expect(await held()).toBe(0));
});

test("uploads that stall are dropped when others need their memory, and store nothing", async () => {
  const sockets = await Promise.all(range(4).map(() => upload(8_000_000)));
  const [answer] = await Promise.race(sockets.map((socket) => once(socket, "data")));
  expect(String(answer)).toMatch(/^HTTP\/1.1 429/);
  await until(async () => expect(await held()).toBeLessThan(17_000_000));
  expect((await post("/v1/log/other/writes", records(8_000_000))).status).toBe(200);
  expect((await fetch(`${server.url}/v1/log/uploads`, { headers })).status).toBe(404);
});

test("an answer is counted until its client has taken it, and one that is not taken is dropped for others", async () => {
  await post("/v1/table/wide/writes", `{"text":"${"x".repeat(1000)}"}\n`.repeat(8000));
  const ask = () =>
    post("/v1/table/wide/query", JSON.stringify({ sql: "SELECT text, text AS again FROM wide" }));
  const untaken = await ask();
  expect(await held("answer")).toBeGreaterThan(16_000_000);
  expect((await (await ask()).json()).rows).toHaveLength(8000);
  await expect(untaken.json()).rejects.toThrow();
  await until(async () => expect(await held("answer")).toBe(0));
});

test("the largest write of a route that holds much memory meanwhile does not wait for itself", async () => {
  expect((await post("/v1/log/restored/restore", records(8_300_000))).status).toBe(200);
});

test("the live event of the largest write can be fetched", async () => {
  await post("/v1/log/live/writes", records(8_300_000));
  const response = await fetch(`${server.url}/v1/log/live/writes/1`, { headers });
  expect((await response.json()).records).toHaveLength(8300);
});

test("a large answer that the runtime is to compress arrives compressed", async () => {
  await post("/v1/log/zipped/writes", records(500_000));
  const response = await fetch(`${server.url}/v1/log/zipped/zipped`, { headers });
  expect(await response.json()).toEqual({ isRead: true });
});

test.for([
  ["/v1/log/big/writes", 413],
  ["/v1/nonsense/big/writes", 404],
])("a client that sends 40 MiB to %s gets its answer", async ([path, status]) => {
  expect((await post(path, Buffer.alloc(40 << 20, 32))).status).toBe(status);
});

test("the write of an object that is reset before its commit does not land, and its neighbours' do", async () => {
  await post("/v1/log/orders/writes", '"first"');
  for (const round of range(5))
    expect(await (await post(`/orders/${round}`)).json()).toEqual({ rows: 0, neighbours: 4 });
  const { entries } = await (await fetch(`${server.url}/v1/log/orders/entries`, { headers })).json();
  expect(entries.map(({ value }) => value)).toEqual(["first", ...Array(20).fill("neighbour")]);
});
