// node bench/one-model.ts MODEL [--quick]
import { Bench } from "./harness.ts";

const scenario = (await import(`./models/${process.argv[2]}.ts`)).default;
console.log(await Bench.run((bench) => scenario(bench, process.argv.includes("--quick"))));
