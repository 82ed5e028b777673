// The V8 inspector of the Worker's isolate, which its Durable Objects share.
import { once } from "node:events";

export class Inspector {
  #socket: WebSocket;
  #pending = new Map();
  #ids = 0;
  #callFrameId: string;
  /** Called when the isolate stops at a `debugger` statement. */
  onPause = (_stack: string[]) => {};

  static async connect(url: URL) {
    const inspector = new Inspector();
    inspector.#socket = new WebSocket(new URL("/core:user:millrace", url));
    inspector.#socket.addEventListener("message", ({ data }) => {
      const { id, method, params, result, error } = JSON.parse(data);
      if (method === "Debugger.paused") {
        inspector.#callFrameId = params.callFrames[0].callFrameId;
        inspector.onPause(params.callFrames.map((frame) => frame.functionName));
      }
      inspector.#pending.get(id)?.(error ? Promise.reject(new Error(error.message)) : result);
      inspector.#pending.delete(id);
    });
    await once(inspector.#socket, "open");
    return inspector;
  }

  send(method: string, params = {}) {
    return new Promise((resolve, reject) => {
      setTimeout(() => reject(new Error(`the inspector did not answer ${method}`)), 60_000).unref();
      this.#pending.set(++this.#ids, resolve);
      this.#socket.send(JSON.stringify({ id: this.#ids, method, params }));
    });
  }

  /** Only while the isolate is stopped. */
  async evaluate(expression: string) {
    const { result, exceptionDetails } = await this.send("Debugger.evaluateOnCallFrame", {
      expression,
      callFrameId: this.#callFrameId,
    });
    if (exceptionDetails) throw new Error(`${expression}: ${result.description}`);
    return result.value;
  }

  /**
   * What is alive in the heap and in array buffers, if that is over `floor`. Collecting garbage is slow and can
   * only lower the figure, so it stops as soon as that is down to `floor`.
   */
  async megabytesOver(floor: number) {
    let megabytes = 0;
    // The last waits for the one before it to free its array buffers.
    for (const collect of [undefined, "gc({ type: 'minor' })", "gc()", "gc()"]) {
      if (collect) await this.evaluate(collect);
      const { usedSize, backingStorageSize } = await this.send("Runtime.getHeapUsage");
      megabytes = (usedSize + backingStorageSize) / 1e6;
      if (megabytes <= floor) return undefined;
    }
    return megabytes;
  }

  close() {
    this.#socket.close();
  }
}
