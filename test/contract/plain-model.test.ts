import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { jsonCodec } from "../../src/contract/json-codec.ts";
import { createMillrace } from "../../src/millrace.ts";
import { ROOT_TOKEN, TestStore } from "../support/store.ts";
import { tally } from "../support/tally.ts";
import { thisDeployment } from "../support/worker.ts";

const rows = { toRecords: (row) => [row] };

function sendCsv(model, { name }) {
  const headers = { authorization: `Bearer ${ROOT_TOKEN}`, "content-type": "text/csv" };
  const init = { method: "POST", headers, body: "name,add\na,2\na,3\n" };
  return createMillrace({ models: [model] })
    .app()
    .request(`/v1/tally/${name}/writes`, init, thisDeployment(env));
}

test("a model that is a plain object with jsonCodec and rows takes CSV", async () => {
  const store = new TestStore("tally");
  expect((await sendCsv({ ...tally, codec: jsonCodec(), rows }, store)).status).toBe(200);
  expect((await store.ok("POST", "/reads/all", {})).totals).toEqual({ a: 5 });
});

test("one with a codec of its own is told how to get the reader", async () => {
  const { sheetReader: _, ...codec } = jsonCodec();
  const response = await sendCsv({ ...tally, codec, rows }, new TestStore("tally"));
  expect((await response.json()).detail).toMatch(/defineModel/);
});
