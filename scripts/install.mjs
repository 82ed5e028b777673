// Lets `npm start` and `npm test` work in a fresh clone. It runs on Node 20: the Node that everything
// else needs is among the packages that it installs.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

if (!existsSync(new URL("../node_modules/.package-lock.json", import.meta.url))) {
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund", {
    stdio: "inherit",
    shell: true,
  });
  process.exit(status ?? 1);
}
