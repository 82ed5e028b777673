// Keeps a kv store in local memory, and prints it at each change.
//   MILLRACE_URL=… MILLRACE_TOKEN=… node replica.ts STORE
import { Client, Replica } from "millrace/client";

const { MILLRACE_URL: url = "http://127.0.0.1:8787", MILLRACE_TOKEN: token = "dev" } = process.env;
const store = new Client({ url, token }).store("kv", process.argv[2] ?? "demo");

const replica = await Replica.open(store, {
  onChange(current) {
    const values = current
      .entries()
      .map((entry) => [entry.key, "value" in entry ? entry.value : entry.bytes]);
    console.log(JSON.stringify({ epoch: current.epoch, values: Object.fromEntries(values) }));
  },
});

// No store gets there, so this ends only with the error that stops the replica.
await replica.reach(Number.MAX_SAFE_INTEGER);
