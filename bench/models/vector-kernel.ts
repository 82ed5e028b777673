// Wasm SIMD against the model's plain JavaScript, by workerd's CPU time: the bare kernel, a load, and whole
// queries. The Wasm side is the real model with its two hot loops replaced. It needs Linux, for /proc.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { build } from "esbuild";
import loadWabt from "wabt";
import { ROOT, startServer } from "../../scripts/server.ts";
import { type Figures, percentile, type Scenario, TOKEN } from "../harness.ts";
import { Dataset, settle } from "./vector.ts";

const MODEL = join(ROOT, "src/models/vector");

// Memory holds a point, then rows of its length, which is a multiple of 8 floats. The sums are 32-bit: the
// fastest that SIMD gets, though unlike the model's they can overflow.
const WAT = `(module
  (import "env" "memory" (memory 1))
  (func $distance (export "distance") (param $row i32) (param $bytes i32) (result f32)
    (local $at i32) (local $d v128) (local $low v128) (local $high v128)
    (loop $next
      (local.set $d (f32x4.sub (v128.load (local.get $at)) (v128.load (local.get $row))))
      (local.set $low (f32x4.add (local.get $low) (f32x4.mul (local.get $d) (local.get $d))))
      (local.set $d (f32x4.sub (v128.load offset=16 (local.get $at)) (v128.load offset=16 (local.get $row))))
      (local.set $high (f32x4.add (local.get $high) (f32x4.mul (local.get $d) (local.get $d))))
      (local.set $row (i32.add (local.get $row) (i32.const 32)))
      (br_if $next (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 32))) (local.get $bytes))))
    (local.set $d (f32x4.add (local.get $low) (local.get $high)))
    (f32.add
      (f32.add (f32x4.extract_lane 0 (local.get $d)) (f32x4.extract_lane 1 (local.get $d)))
      (f32.add (f32x4.extract_lane 2 (local.get $d)) (f32x4.extract_lane 3 (local.get $d)))))
  (func (export "nearest") (param $rows i32) (param $bytes i32) (result i32)
    (local $row i32) (local $best i32) (local $sum f32) (local $least f32)
    (local.set $least (f32.const inf))
    (loop $next
      (local.set $sum
        (call $distance (i32.mul (i32.add (local.get $row) (i32.const 1)) (local.get $bytes)) (local.get $bytes)))
      (if (f32.lt (local.get $sum) (local.get $least))
        (then (local.set $least (local.get $sum)) (local.set $best (local.get $row))))
      (br_if $next (i32.lt_u (local.tee $row (i32.add (local.get $row) (i32.const 1))) (local.get $rows))))
    (local.get $best)))`;

const SIMD = `
  import module from "./distance.wasm";
  function instantiate(floats) {
    const memory = new WebAssembly.Memory({ initial: Math.ceil(floats / 16384) });
    return { ...new WebAssembly.Instance(module, { env: { memory } }).exports, heap: new Float32Array(memory.buffer) };
  }
  export function distanceFrom(query) {
    const { distance, heap } = instantiate(2 * query.length);
    const { length, byteLength } = query;
    heap.set(query);
    return (values) => (heap.set(values, length), Math.sqrt(distance(byteLength, byteLength)));
  }
  export function nearestIn(rows, dimensions) {
    const { nearest, heap } = instantiate(dimensions + rows.length);
    heap.set(rows, dimensions);
    return (point) => (heap.set(point), nearest(rows.length / dimensions, 4 * dimensions));
  }`;

const PLAIN = `
  import { squaredDistance } from ${JSON.stringify(join(MODEL, "kernel.ts"))};
  export const nearestIn = (rows, dimensions) => (point) => {
    let best = 0, least = Infinity;
    for (let at = 0; at < rows.length; at += dimensions) {
      const sum = squaredDistance(point, rows, at, 0, dimensions);
      if (sum < least) (least = sum), (best = at);
    }
    return best / dimensions;
  };`;

const WORKER = `
  import { createMillrace } from ${JSON.stringify(join(ROOT, "src/millrace.ts"))};
  import { vector } from ${JSON.stringify(join(MODEL, "index.ts"))};
  import { nearestIn } from "./loops.js";
  const millrace = createMillrace({ models: [vector] });
  export const { Coordinator, Compactor } = millrace;
  const rows = Float32Array.from({ length: 1000 * 128 }, (_, at) => Math.sin(at * at));
  const app = millrace.app();
  app.post("/kernel", (context) => {
    const nearest = nearestIn(rows, 128);
    let found = 0;
    for (let row = 0; row < 1000; row++) found += nearest(rows.subarray(128 * row, 128 * row + 128)) === row;
    return context.json(found);
  });
  export default app;`;

/** Gives the model's files the Wasm loops in the place of their own. */
function substitution(folder: string) {
  const replaced = { "./metric.ts": "distanceFrom", "./clustering.ts": "nearestIn" };
  const setup = (bundler) =>
    bundler.onResolve({ filter: /^\.\/(metric|clustering)\.ts$/ }, ({ path, resolveDir }) => {
      if (resolveDir !== MODEL) return undefined;
      const own = JSON.stringify(join(MODEL, path));
      writeFileSync(
        join(folder, path),
        `export * from ${own}; export { ${replaced[path]} } from "./loops.js";`,
      );
      return { path: join(folder, path) };
    });
  return { name: "substitution", setup };
}

async function start(folder: string, wasm?: Uint8Array) {
  writeFileSync(join(folder, "loops.js"), wasm ? SIMD : PLAIN);
  if (wasm) writeFileSync(join(folder, "distance.wasm"), wasm);
  const entry = join(folder, "entry.js");
  await build({
    stdin: { contents: WORKER, resolveDir: folder },
    outfile: entry,
    bundle: true,
    format: "esm",
    conditions: ["workerd", "worker", "browser"],
    external: ["node:*", "cloudflare:*", "*.wasm"],
    loader: { ".sql": "text" },
    plugins: wasm ? [substitution(folder)] : [],
  });
  const children = () => readFileSync(`/proc/self/task/${process.pid}/children`, "utf8").trim().split(" ");
  const before = children();
  const log = (line) => line.includes("bootstrap compile cache") || console.error(line);
  const server = await startServer({ entry, vars: { MILLRACE_TOKEN: TOKEN }, log });
  const pid = children().find(
    (child) => !before.includes(child) && readFileSync(`/proc/${child}/comm`, "utf8").startsWith("workerd"),
  );
  async function json(method: string, path: string, body?: unknown) {
    const headers = { authorization: `Bearer ${TOKEN}` };
    for (let tries = 0; tries < 1000; tries++) {
      const text = typeof body === "string" ? body : JSON.stringify(body);
      const response = await fetch(server.url + path, { method, headers, body: text });
      const answer = await response.json();
      if (response.ok) return answer;
      if (response.status !== 429) throw new Error(`${method} ${path}: ${answer.detail}`);
      await sleep(answer.retryAfterMs);
    }
    throw new Error(`${method} ${path}: backpressure did not end`);
  }
  // Of the thread that runs JavaScript and Wasm. It serves the local R2 too.
  const cpuMs = () => Number(readFileSync(`/proc/${pid}/schedstat`, "utf8").split(" ")[0]) / 1e6;
  return { json, cpuMs, stop: server.stop };
}

async function compare(sides, quick: boolean): Promise<Figures> {
  const data = new Dataset(quick ? 2000 : 50_000, quick ? 20 : 250);
  const repeats = quick ? 1 : 9;
  const figures: Figures = {};
  /** The median of runs that take turns, after as many that warm up. */
  async function measure(name: string, runs: number, work) {
    const times = [[], []];
    const warming = runs > 1 ? runs : 0;
    for (let run = 0; run < warming + runs; run++) {
      const vector = data.draw();
      const answers = [];
      for (const [at, side] of sides.entries()) {
        const before = side.cpuMs();
        answers.push(await work(side, vector));
        if (run >= warming) times[at].push(side.cpuMs() - before);
      }
      if (answers[0] !== answers[1]) throw new Error(`${name}: the two sides disagree`);
    }
    figures[`${name}: JavaScript, CPU ms`] = percentile(times[0], 0.5);
    figures[`${name}: Wasm SIMD, CPU ms`] = percentile(times[1], 0.5);
  }
  const load = async (side, store: string, bodies: string[], settings: object) => {
    await side.json("PUT", store, { metric: "euclidean", ...settings });
    for (const body of bodies) await side.json("POST", `${store}/writes`, body);
  };
  const ask = (store: string, exact: boolean) => async (side, vector) =>
    (await side.json("POST", `${store}/query`, { vector, exact })).matches[0].id;
  const [stored, buffered] = ["/v1/vector/stored", "/v1/vector/buffered"];

  await measure("a million distances of 128 dimensions", repeats, (side) => side.json("POST", "/kernel"));
  await measure(`load of ${data.count} vectors`, 1, async (side) => {
    await load(side, stored, data.bodies, quick ? { exactBelow: 0 } : {});
    await settle(side, stored);
    await side.json("POST", `${stored}/compact`);
  });
  await measure("indexed query", 3 * repeats, ask(stored, false));
  await measure("exact query", repeats, ask(stored, true));
  const held = { flushIntervalMs: 86_400_000, flushBytes: 16_000_000 };
  for (const side of sides) await load(side, buffered, data.bodies.slice(0, 8), held);
  await measure("exact query in memory", 3 * repeats, ask(buffered, true));
  return figures;
}

export default (async (_, quick) => {
  const { buffer } = (await loadWabt()).parseWat("distance.wat", WAT).toBinary({});
  const folder = mkdtempSync(join(tmpdir(), "millrace-kernel-"));
  const sides = [];
  try {
    for (const wasm of [undefined, buffer]) sides.push(await start(folder, wasm));
    return await compare(sides, quick);
  } finally {
    await Promise.all(sides.map((side) => side.stop()));
    rmSync(folder, { recursive: true });
  }
}) satisfies Scenario;
