// A Worker that records each of its requests through the binding, and serves the API under /millrace.
import { Hono } from "hono";
import { createMillrace, log, type MillraceEnv } from "millrace";

const millrace = createMillrace({ models: [log] });
const app = new Hono<{ Bindings: MillraceEnv }>();

app.route("/millrace", millrace.app());

app.use(async ({ req, env, executionCtx }, next) => {
  const requests = millrace.connect(env).store("log", "requests");
  const handle = requests.write({ at: Date.now(), method: req.method, path: req.path });
  // The answer does not wait for the record. Await the handle instead where it must.
  executionCtx.waitUntil(handle.wait("durable"));
  await next();
});

app.all("*", (context) => context.text("Hello\n"));

export const { Coordinator, Compactor } = millrace;
export default app;
