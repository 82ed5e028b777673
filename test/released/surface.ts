// Everything that a program can depend on by name: exports, the client's methods, routes and flags.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ROOT, startServer } from "../../scripts/server.ts";

/** The names, of values and of types, that a source file exports. */
function exportsOf(file: string): string[] {
  const text = readFileSync(file, "utf8");
  const listed = [...text.matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(([, names]) =>
    names.split(",").flatMap((name) => name.trim().split(" ").at(-1) || []),
  );
  const declared = [...text.matchAll(/^export (?:async )?(?:const|function|class|interface|type) (\w+)/gm)];
  const all = [...text.matchAll(/^export \* from "(.+)"/gm)];
  return [
    ...listed,
    ...declared.map(([, name]) => name),
    ...all.flatMap(([, path]) => exportsOf(join(dirname(file), path))),
  ];
}

function methodsOf(object): string[] {
  const prototype = Object.getPrototypeOf(object);
  return prototype === Object.prototype
    ? []
    : [...Object.getOwnPropertyNames(prototype), ...methodsOf(prototype)];
}

async function clientMethods() {
  const { Client, Replica } = await import("../../src/client/index.ts");
  const client = new Client({ url: "http://127.0.0.1:1", fetch: async () => Response.json({ epoch: 1 }) });
  const store = client.store("kv", "a");
  const objects = {
    Client: client,
    Store: store,
    Producer: store.producer(),
    WriteHandle: store.write({ key: "a", value: 1 }),
    Replica: Object.create(Replica.prototype),
  };
  return Object.entries(objects).flatMap(([name, object]) =>
    methodsOf(object).map((one) => `${name}.${one}`),
  );
}

async function routes() {
  const { url, stop } = await startServer();
  const { paths } = await fetch(`${url}/openapi.json`)
    .then((response) => response.json())
    .finally(stop);
  return Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { parameters = [], requestBody }]) => {
      const members = Object.keys(requestBody?.content?.["application/json"]?.schema?.properties ?? {});
      return [
        `${method.toUpperCase()} ${path}`,
        [...parameters.map(({ name }) => name), ...members].join(" "),
      ];
    }),
  );
}

function flags() {
  const help = (...args) =>
    execFileSync(process.execPath, [join(ROOT, "src/cli/main.ts"), ...args, "--help"], { encoding: "utf8" });
  const flagsIn = (text) =>
    [...text.matchAll(/^ {2}(?:-\w, )?(--[\w-]+)/gm)].map(([, flag]) => flag).join(" ");
  const top = help();
  const commands = [
    ...top
      .split("Commands:")[1]
      .split("\n\n")[0]
      .matchAll(/^ {2}([a-z-]+)/gm),
  ].map(([, name]) => name);
  const each = commands
    .filter((name) => name !== "help")
    .map((name) => [`millrace ${name}`, flagsIn(help(name))]);
  return [["millrace", flagsIn(top)], ...each];
}

/** For each import path, route and command, its names with spaces between. */
export async function surfaceOf(): Promise<Record<string, string>> {
  const { exports } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const modules = Object.entries(exports).map(([path, built]) => [
    `import ${path}`,
    exportsOf(join(ROOT, built.replace("dist", "src").replace(/js$/, "ts"))).join(" "),
  ]);
  const methods = ["methods", (await clientMethods()).join(" ")];
  return Object.fromEntries([...modules, methods, ...(await routes()), ...flags()]);
}
