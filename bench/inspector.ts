// The V8 inspector of the Worker's isolate, which its Durable Objects share.
import { once } from "node:events";

export class Inspector {
  #socket: WebSocket;
  #pending = new Map();
  #ids = 0;
  /** Called when the isolate stops at a `debugger` statement. */
  onPause = () => {};

  static async connect(url: URL) {
    const inspector = new Inspector();
    inspector.#socket = new WebSocket(new URL("/core:user:millrace", url));
    inspector.#socket.addEventListener("message", ({ data }) => {
      const { id, method, result, error } = JSON.parse(data);
      if (method === "Debugger.paused") inspector.onPause();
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

  /** In the heap and in array buffers. */
  async megabytes() {
    const { usedSize, backingStorageSize } = await this.send("Runtime.getHeapUsage");
    return (usedSize + backingStorageSize) / 1e6;
  }

  close() {
    this.#socket.close();
  }
}
