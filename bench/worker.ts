// The deployable Worker, with the baselines and the benchmark's controls beside it under /bench.
import { createMillrace } from "../src/millrace.ts";
import { BUILT_IN_MODELS } from "../src/models/index.ts";
import { baselines } from "./baselines.ts";

export { Nothing, Rows } from "./baselines.ts";

let r2DelayMs = 0;

function slowed(env) {
  const bucket = env.MILLRACE_BUCKET;
  const call =
    (name) =>
    async (...args) => {
      if (r2DelayMs > 0) await scheduler.wait(r2DelayMs);
      return bucket[name](...args);
    };
  return {
    ...env,
    MILLRACE_BUCKET: { get: call("get"), put: call("put"), list: call("list"), delete: call("delete") },
  };
}

const millrace = createMillrace({ models: BUILT_IN_MODELS });

export class Coordinator extends millrace.Coordinator {
  constructor(ctx, env) {
    super(ctx, slowed(env));
  }
}

export class Compactor extends millrace.Compactor {
  constructor(ctx, env) {
    super(ctx, slowed(env));
  }
}

const app = millrace.app();
app.route("/bench", baselines);
app.post("/bench/r2-delay/:ms", (context) => {
  r2DelayMs = Number(context.req.param("ms"));
  return context.json({ r2DelayMs });
});
app.post("/bench/gc", (context) => {
  globalThis.gc();
  return context.body(null);
});

export default app;
