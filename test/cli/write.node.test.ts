import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { type Server, startServer } from "../../scripts/server.ts";
import { Client } from "../../src/client/index.ts";
import { entriesOf, range, run, scratchFolder, start, until } from "../support/processes.ts";
import { MAIN } from "./support.ts";

let server: Server;
beforeAll(async () => {
  server = await startServer({ vars: { MILLRACE_TOKEN: "cli-token" } });
});
const state = mkdtempSync(join(tmpdir(), "millrace-test-"));
afterAll(() => server.stop().finally(() => rmSync(state, { recursive: true })));

const storeAt = (path) => new Client({ url: server.url, token: "cli-token" }).store(...path.split("/"));
const configure = (path, settings) => storeAt(path).configure(settings);
const query = async (store, sql) => (await storeAt(`table/${store}`).read("query", { sql })).rows;
const valueAt = async (path, key) => (await storeAt(path).read("get", { key })).value;

const envOf = (more?) => ({
  MILLRACE_URL: server.url,
  MILLRACE_TOKEN: "cli-token",
  XDG_STATE_HOME: state,
  ...more,
});
const millrace = (args, input = "", env?) =>
  run(process.execPath, [MAIN, ...(Array.isArray(args) ? args : args.split(" "))], {
    input,
    env: envOf(env),
  });

async function ok(args, input?, env?) {
  const { stdout, stderr, code } = await millrace(args, input, env);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return stdout;
}

function fileOf(name, content) {
  const path = join(scratchFolder(), name);
  writeFileSync(path, content);
  return path;
}

const lines = (values) => `${values.join("\n")}\n`;

describe("write", () => {
  test("loads a gzipped file that is larger than a request may be", async () => {
    const records = range(60_000).map((n) => `{"n":${n},"pad":"${"x".repeat(150)}"}`);
    const file = fileOf("big.ndjson.gz", gzipSync(lines(records)));
    expect(JSON.parse(await ok(`write log/big ${file} --json`))).toEqual({
      records: 60_000,
      writes: 60,
      epoch: 60,
    });
    expect(await ok("export log/big")).toBe(lines(records));
  });

  test("keys records by a member, and keeps every digit", async () => {
    await ok(
      "write kv/users --key id",
      '[{"id":"ada","big":12345678901234567890},\n{"id":7,\n"tag":"\\u001b[31m"}]',
    );
    expect(await ok("get kv/users ada")).toBe('{"id":"ada","big":12345678901234567890}\n');
    expect(await ok("scan kv/users --reverse --limit 1")).toBe(
      'ada\t{"id":"ada","big":12345678901234567890}\n',
    );
    expect(JSON.parse(await ok("scan kv/users --prefix 7 --json"))).toEqual({
      key: "7",
      value: { id: 7, tag: "\x1b[31m" },
      epoch: 1,
    });
  });

  test.for([
    ["a record that the model refuses", '{"key":5,"increment":1}'],
    ["a line that is not JSON", "{oops}"],
    ["a line that is cut short", '{"key":"n",'],
  ])("stops at %s, and goes on from the line that it names", async ([, bad]) => {
    const store = `kv/resume-${bad.length}`;
    const good = range(25).map(() => '{"key":"n","increment":1}');
    const stopped = await millrace(`write ${store} --batch 10`, lines(good.with(13, bad)));
    expect(stopped).toMatchObject({ code: 1, stdout: "" });
    expect(stopped.stderr).toMatch(
      /^error: line 14: .*\n13 records were stored. To go on, add: --from-line 14\n$/,
    );
    await ok(`write ${store} --from-line 14`, lines(good));
    expect(await valueAt(store, "n")).toBe(25);
  });

  test("goes on inside a line that holds many records", async () => {
    const records = range(6).map(() => ({ key: "n", increment: 1 }));
    const stopped = await millrace("write kv/one-line --json", JSON.stringify(records.with(4, { key: 5 })));
    expect(JSON.parse(stopped.stderr)).toMatchObject({
      code: "invalid_record",
      records: 4,
      resumeLine: 1,
      resume: "--from-line 1 --skip 4",
    });
    await ok("write kv/one-line --from-line 1 --skip 4", JSON.stringify(records));
    expect(await valueAt("kv/one-line", "n")).toBe(6);
  });

  test("types a spreadsheet from all of it before it writes, from a pipe too", async () => {
    const text = lines(["no,zip,day", ...range(5).map(() => "12,90210,01/02/2024"), "12a,90210,13/02/2024"]);
    await configure("table/typed", { columns: { zip: "string" } });
    expect(await ok("write table/typed --format csv --batch 2", text)).toMatch(
      /^Wrote 6 records in 3 writes/,
    );
    expect(await query("typed", "SELECT DISTINCT no, zip, day FROM typed ORDER BY no")).toEqual([
      { no: "12", zip: "90210", day: "2024-02-01T00:00:00.000Z" },
      { no: "12a", zip: "90210", day: "2024-02-13T00:00:00.000Z" },
    ]);
  });

  test("types a file of JSON from all of it too", async () => {
    const rows = ['{"id":1,"v":"a"}', '{"id":2,"v":"b"}', '{"id":9007199254740993,"v":{"n":1}}'];
    await ok(`write table/widened ${fileOf("rows.ndjson", lines(rows))} --batch 2`);
    expect(await query("widened", "SELECT v FROM widened WHERE id = 9007199254740993")).toEqual([
      { v: { n: 1 } },
    ]);
  });

  test("refuses a spreadsheet before it has stored a row, with flags that work in a shell", async () => {
    const file = fileOf("prices.csv", lines(["unit price,x", ...range(5).map(() => "12,a"), "#N/A!,b"]));
    const { stderr, code } = await millrace(`write table/advised ${file} --batch 2`);
    const [, ...flags] =
      /^error: line 7: .* give (--text-columns '.*'), or (--nulls '.*') if .*\n0 records/.exec(stderr);
    expect(code).toBe(1);
    for (const [at, flag] of flags.entries()) {
      const command = `"${process.execPath}" src/cli/main.ts write table/advised${at || ""} ${file} --batch 2 ${flag}`;
      expect((await run("sh", ["-c", command], { env: envOf() })).stdout).toMatch(/^Wrote 6 records/);
    }
  });

  test("keys a spreadsheet's rows by a cell as it was written", async () => {
    await ok("write kv/sheet --format csv --key Day", "Day,no\n2024-01-31 14:30,12\n2024-01-31 15:00,12a\n");
    expect((await valueAt("kv/sheet", "2024-01-31 14:30")).no).toBe("12");
  });

  test("says what was stored, and what was dropped and why", async () => {
    await configure("log/deduped", { dedupeWindowSeconds: 60 });
    await configure("table/kept", { timeColumn: "ts", retentionSeconds: 60 });
    expect(await ok("write log/deduped", "1\n1\n2\n")).toMatch(
      /^Wrote 2 records.*\nDropped 1 duplicate.*--keep-duplicates/,
    );
    expect(await ok("write log/deduped --keep-duplicates", "1\n1\n")).toMatch(/^Wrote 2 records[^\n]*\n$/);
    const rows = `ts\n2024-01-31\n${new Date().toISOString()}`;
    expect(JSON.parse(await ok("write table/kept --format csv --json", rows))).toMatchObject({
      records: 1,
      expired: 1,
    });
  });

  test("draws a progress bar on a terminal", async () => {
    const asTerminal = { NODE_OPTIONS: "--import=data:text/javascript,process.stderr.isTTY=true" };
    const { stderr } = await millrace(`write log/bar ${fileOf("a.ndjson", lines(range(5)))}`, "", asTerminal);
    expect(stderr).toMatch(/\[#{30}\] 100%/);
  });
});

describe("a load that stopped", () => {
  /** Passes requests on to the server. `cut(n, lose)` has it store the nth from now, and call `lose` in place of answering. */
  async function startProxy() {
    let [left, onCut] = [0, undefined];
    const proxy = createServer(async (request, response) => {
      const { method, headers, url } = request;
      const body = method === "GET" ? undefined : await buffer(request);
      const answer = await fetch(server.url + url, { method, headers, body });
      const text = await answer.text();
      if (--left === 0) onCut(response);
      else
        response.writeHead(answer.status, { "content-type": answer.headers.get("content-type") }).end(text);
    }).listen(0, "127.0.0.1");
    onTestFinished(() => proxy.close());
    await until(() => expect(proxy.listening).toBe(true));
    const url = `http://127.0.0.1:${proxy.address().port}`;
    const cut = (nth) =>
      new Promise((resolve) => {
        [left, onCut] = [nth, resolve];
      });
    /** Runs the command until its nth batch is stored, and then calls `meanwhile` and kills it. */
    async function killAt(nth, args, meanwhile?) {
      const reached = cut(nth);
      const child = start(process.execPath, [MAIN, ...args.split(" ")], { env: envOf() });
      await reached;
      await meanwhile?.();
      await child.kill();
    }
    return { url, cut, killAt };
  }

  test("by SIGKILL goes on with each row once, also after the idempotency window, and then loads again", async () => {
    const { url, killAt } = await startProxy();
    await configure("table/killed", { idempotencyWindowSeconds: 1 });
    const args = `write table/killed ${fileOf("n.csv", lines(["n", ...range(45)]))} --batch 10 --url ${url}`;
    const counts = () => query("killed", "SELECT count(*) AS n, count(DISTINCT n) AS kinds FROM killed");
    await killAt(2, args, async () => {
      expect(await millrace(args)).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/is loading this file/),
      });
    });
    await killAt(2, args);
    await new Promise((resolve) => setTimeout(resolve, 1100));
    expect(await millrace(args)).toEqual({
      code: 0,
      stdout: expect.stringMatching(/^Wrote 45 records in 5 writes.* after 20 of them/),
      stderr: "Resuming at line 22, after the 20 records that an earlier run stored.\n",
    });
    expect(await counts()).toEqual([{ n: 45, kinds: 45 }]);
    await ok(args);
    expect(await counts()).toEqual([{ n: 90, kinds: 45 }]);
  });

  test("notices a file that has changed, and a store that was deleted", async () => {
    const { url, killAt } = await startProxy();
    const file = fileOf("n.ndjson", lines(range(30)));
    const args = `write log/changed ${file} --batch 10 --url ${url}`;
    await killAt(2, args);
    writeFileSync(file, lines(range(30).with(15, 0)));
    expect(await millrace(args)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/file has changed.*--restart/),
    });
    await storeAt("log/changed").delete();
    await killAt(2, `${args} --restart`);
    await storeAt("log/changed").delete();
    expect((await millrace(args)).stderr).toMatch(/starts again/);
    expect(await entriesOf(storeAt("log/changed"))).toEqual(range(30).with(15, 0));
  });

  test("at a bad record goes on once that is mended, and leaves nothing behind", async () => {
    const file = fileOf("n.json", `[${range(25).with(13, "oops")}]`);
    const env = { XDG_STATE_HOME: scratchFolder() };
    expect((await millrace(`write log/mended ${file} --batch 10`, "", env)).code).toBe(1);
    writeFileSync(file, `[${range(25)}]`);
    expect((await millrace(`write log/mended ${file}`, "", env)).stderr).toMatch(
      /after the 13 records.*has changed/,
    );
    expect(await entriesOf(storeAt("log/mended"))).toEqual(range(25));
    expect(readdirSync(join(env.XDG_STATE_HOME, "millrace/loads"))).toEqual([]);
  });

  test("with a batch whose answer was lost does not store it twice, by the flags that it prints", async () => {
    const { url, cut } = await startProxy();
    void cut(2).then((response) => response.destroy());
    const file = fileOf("numbers.ndjson", lines(range(30)));
    const stopped = await millrace(`write log/lost ${file} --batch 10 --retry-for 0 --url ${url}`);
    expect(stopped.code).toBe(5);
    await ok(
      `write log/lost ${file} --batch 10 ${/add: (--from-line 11 --retry-key \S+)/.exec(stopped.stderr)[1]}`,
    );
    expect(await entriesOf(storeAt("log/lost"))).toEqual(range(30));
  });
});

test.for(['{"ok":true}', "<html>Hello</html>"])(
  "a load into a server that answers all with %s fails, and says why",
  async (answer) => {
    const other = createServer((_, response) => response.end(answer));
    await new Promise((resolve) => other.listen(0, "127.0.0.1", resolve));
    onTestFinished(() => void other.close());
    for (const args of ["write log/lost", "write log/lost --keep-duplicates"]) {
      const { code, stderr } = await millrace(args, "1", {
        MILLRACE_URL: `http://127.0.0.1:${other.address().port}`,
      });
      expect({ code, stderr }).toEqual({
        code: 1,
        stderr: expect.stringMatching(/not from Millrace, so check the URL/),
      });
    }
  },
);

test.for([
  ["write kv/unkeyed", '{"id":"a"}'],
  ["write kv/unkeyed --format csv", "id,n\na,1"],
])("a load into kv that has no keys is told of --key: %s", async ([args, input]) => {
  expect((await millrace(args, input)).stderr).toContain("add: --key MEMBER");
});
