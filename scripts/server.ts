// A Worker on miniflare, on loopback, with the bindings that wrangler.toml declares.
import { readFileSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { parse } from "smol-toml";
import { buildConsole } from "./build-console.ts";
import { CONDITIONS, type Conditions } from "./distant/conditions.ts";
import { distantEntry, edgesOf, frontOf, takeCalls } from "./distant/setup.ts";

process.env.CLOUDFLARE_CF_FETCH_ENABLED ??= "false";
process.env.WRANGLER_SEND_METRICS ??= "false";

export const ROOT = join(import.meta.dirname, "..");
const HOST = "127.0.0.1";

export interface ServerOptions {
  /** Default: the deployable Worker. */
  entry?: string;
  /** Default: a free one. */
  port?: number;
  /** Default: a temporary folder. */
  persistTo?: string;
  /** Secrets and variables. */
  vars?: Record<string, string>;
  /** More Durable Objects, as binding: class. */
  objects?: Record<string, string>;
  /** Puts it under the conditions of production, or under those with some changed. */
  distant?: boolean | Partial<Conditions>;
  /** Starts without what the Cache API has kept in `persistTo`. */
  emptyCache?: boolean;
  inspectorPort?: number;
  /** What `workerOptions` gave, which spares bundling it again. */
  worker?: Awaited<ReturnType<typeof workerOptions>>;
  /** Gets the Worker's log lines. Default: they are printed. */
  log?: (line: string) => void;
}

export interface Server {
  url: string;
  /** In distant mode, where `url` goes round them: each edge isolate by itself. */
  edges: string[];
  /** In distant mode: the calls since the last time. `foreground` leaves out the Compactor's. */
  calls(): ReturnType<typeof takeCalls>;
  miniflare: Miniflare;
  stop(): Promise<void>;
}

/** The modules of a Worker, split as wrangler splits them. */
export async function bundle(
  entry: string | { source: string },
): Promise<{ type: "ESModule" | "CompiledWasm"; path: string; contents: Uint8Array }[]> {
  const { outputFiles } = await build({
    ...(typeof entry === "string"
      ? { entryPoints: [entry] }
      : { stdin: { contents: entry.source, resolveDir: ROOT, loader: "ts" } }),
    outfile: join(ROOT, "worker.js"),
    alias: {
      "millrace/client": "./src/client/index.ts",
      "millrace/console": "./src/console/index.ts",
      "millrace/model": "./src/contract/index.ts",
      millrace: "./src/index.ts",
    },
    absWorkingDir: ROOT,
    nodePaths: [join(ROOT, "node_modules")],
    write: false,
    bundle: true,
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["node:*", "cloudflare:*"],
    // The benchmark can run the first release beside this one, and that imports its SQL.
    loader: { ".wasm": "copy", ".sql": "text" },
  });
  return outputFiles
    .map(
      ({ path, contents }) =>
        ({ type: path.endsWith(".wasm") ? "CompiledWasm" : "ESModule", path, contents }) as const,
    )
    .sort((a, b) => Number(basename(b.path) === "worker.js") - Number(basename(a.path) === "worker.js"));
}

function conditionsOf({ distant }: ServerOptions): Conditions | undefined {
  return distant ? { ...CONDITIONS, ...(distant === true ? {} : distant) } : undefined;
}

/** What wrangler.toml says, as miniflare takes it. */
export async function workerOptions(options: ServerOptions = {}) {
  if (options.entry === undefined) buildConsole();
  const config = parse(readFileSync(join(ROOT, "wrangler.toml"), "utf8"));
  const declared = config.durable_objects.bindings.map(({ name, class_name }) => [name, class_name]);
  const objects = [...declared, ...Object.entries(options.objects ?? {})];
  const entry = options.entry ?? join(ROOT, config.main);
  const conditions = conditionsOf(options);
  const classes = objects.map(([, className]) => className);
  return {
    name: config.name,
    modulesRoot: ROOT,
    modules: await bundle(conditions ? { source: distantEntry(entry, classes, conditions) } : entry),
    compatibilityDate: config.compatibility_date,
    compatibilityFlags: config.compatibility_flags,
    bindings: { ...config.vars, ...options.vars },
    r2Buckets: Object.fromEntries(
      config.r2_buckets.map(({ binding, bucket_name }) => [binding, bucket_name]),
    ),
    durableObjects: Object.fromEntries(
      objects.map(([name, className]) => [name, { className, useSQLite: true }]),
    ),
  };
}

export async function startServer(options: ServerOptions = {}): Promise<Server> {
  const { port = 0, persistTo, inspectorPort, log = console.log } = options;
  if (persistTo && options.emptyCache) rmSync(join(persistTo, "cache"), { recursive: true, force: true });
  const main = options.worker ?? (await workerOptions(options));
  const edges = edgesOf(main, conditionsOf(options)?.edges ?? 0);
  const workers = edges.length > 0 ? [frontOf(main, edges), main, ...edges] : [main];
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      // Straight to each Worker: miniflare's own entry point is one more Worker, which halves the rate.
      workers: workers.map((worker, at) => ({
        ...worker,
        unsafeDirectSockets: [{ host: HOST, port: at === 0 ? port : 0 }],
      })),
      host: HOST,
      resourcePersistencePath: persistTo,
      inspectorPort,
      handleStructuredLogs: ({ message }) => log(message),
    }),
  );
  try {
    const urls = await Promise.all(
      workers.map(async ({ name }) => (await miniflare.unsafeGetDirectURL(name)).origin),
    );
    const calls = () => takeCalls(edges.length > 0 ? urls.slice(1) : urls);
    return { url: urls[0], edges: urls.slice(2), calls, miniflare, stop: () => miniflare.dispose() };
  } catch (error) {
    await Promise.allSettled([miniflare.dispose()]);
    throw error;
  }
}
