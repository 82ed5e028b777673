import { CLOSE_CODES } from "../base/api.ts";
import { backpressure } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { acknowledge, type Position, type Subscriber } from "../coordinator/subscribe/subscribers.ts";

const MAX_MESSAGE_LENGTH = 256;

class SocketSubscriber implements Subscriber {
  readonly #socket: WebSocket;
  #position: Position | undefined;

  constructor(socket: WebSocket) {
    this.#socket = socket;
  }

  get position(): Position {
    this.#position ??= this.#socket.deserializeAttachment() as Position;
    return this.#position;
  }

  set position(position: Position) {
    this.#position = position;
    this.#socket.serializeAttachment(position);
  }

  send(message: string): void {
    this.#socket.send(message);
  }

  close(code: number, reason: string): void {
    this.#socket.close(code, reason);
  }
}

/** An object's hibernating WebSockets, as the engine's subscribers. */
export class Sockets {
  readonly #state: DurableObjectState;
  readonly #known = new WeakMap<WebSocket, Subscriber>();

  constructor(state: DurableObjectState) {
    this.#state = state;
    // Answered by the runtime, so a client can test its connection without waking the object.
    state.setWebSocketAutoResponse(new WebSocketRequestResponsePair("ping", "pong"));
  }

  all(): Subscriber[] {
    const open = this.#state.getWebSockets().filter(({ readyState }) => readyState === WebSocket.OPEN);
    return open.map((socket) => this.#subscriber(socket));
  }

  /** Returns the client's end. */
  accept(position: Position, messages: readonly object[]): WebSocket {
    if (this.#state.getWebSockets().length >= LIMITS.subscribers)
      throw backpressure(`the store has ${LIMITS.subscribers} subscribers`, 10_000);
    const { 0: client, 1: server } = new WebSocketPair();
    this.#state.acceptWebSocket(server);
    const subscriber = this.#subscriber(server);
    subscriber.position = position;
    for (const message of messages) subscriber.send(JSON.stringify(message));
    return client;
  }

  /** Returns the position from before the acknowledgement, if the message is one. */
  receive(socket: WebSocket, message: string | ArrayBuffer): Position | undefined {
    const { position } = this.#subscriber(socket);
    const epoch =
      typeof message === "string" && message.length <= MAX_MESSAGE_LENGTH ? acknowledged(message) : undefined;
    if (epoch === undefined) socket.close(CLOSE_CODES.badMessage, 'expected {"type": "ack", "epoch": N}');
    else acknowledge(this.#subscriber(socket), epoch);
    return epoch === undefined ? undefined : position;
  }

  #subscriber(socket: WebSocket): Subscriber {
    const subscriber = this.#known.get(socket) ?? new SocketSubscriber(socket);
    this.#known.set(socket, subscriber);
    return subscriber;
  }
}

function acknowledged(message: string): number | undefined {
  try {
    const { type, epoch } = Object(JSON.parse(message));
    return type === "ack" && Number.isSafeInteger(epoch) ? epoch : undefined;
  } catch {
    // The caller closes the socket with the form that was expected.
    return undefined;
  }
}
