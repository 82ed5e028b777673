// A user's Worker, with a Durable Object of its own that writes to Millrace.
import { DurableObject } from "cloudflare:workers";
import { createMillrace, log, table } from "../../src/index.ts";
import { memory } from "../../src/objects/isolate.ts";

const zipped = {
  method: "GET",
  path: "/zipped",
  scope: "read",
  summary: "An answer that the runtime compresses",
  handle: async ({ read }) =>
    Response.json(
      { isRead: Boolean(await read("entries", {})) },
      { headers: { "content-encoding": "gzip" } },
    ),
};
const millrace = createMillrace({ models: [{ ...log, routes: [...log.routes, zipped] }, table] });
export const { Coordinator, Compactor } = millrace;

export class Orders extends DurableObject {
  /** It is reset in the event that wrote its row, and so before that is committed. */
  async order() {
    this.ctx.storage.sql.exec("CREATE TABLE orders (n)");
    millrace.connect(this.env).store("log", "orders").write("uncommitted");
    for (let turns = 0; turns < 100; turns++) await undefined;
    this.ctx.abort("reset");
  }

  rows() {
    return this.ctx.storage.sql.exec("SELECT 1 FROM sqlite_master WHERE name = 'orders'").toArray().length;
  }
}

export default millrace
  .app()
  .get("/held", (context) => {
    memory.fits({ use: "work", bytes: 0 }, 0, Date.now());
    return context.json(memory.usedBy(context.req.query("use") ?? "work"));
  })
  .post("/orders/:name", async ({ env, req, executionCtx }) => {
    const orders = () => env.ORDERS.getByName(req.param("name"));
    await orders().rows();
    const neighbours = [0, 0, 1, 2].map(async (delayMs) => {
      await scheduler.wait(delayMs);
      return millrace.connect(env, executionCtx).store("log", "orders").write("neighbour");
    });
    await Promise.allSettled([orders().order()]);
    return Response.json({ neighbours: (await Promise.all(neighbours)).length, rows: await orders().rows() });
  });
