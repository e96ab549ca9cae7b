import { ApiError, OFFLINE } from './error';
import { apiUrl, chosenName } from './rest';
import type { Method, Params, Result, Schemas, Scope, ServerEvent } from './types';

/** A connection that dies without a word is noticed after two of these. */
const HEARTBEAT_MS = 15_000;

interface Message {
  id?: number;
  method?: string;
  params: ServerEvent;
  result: never;
  error?: { message: string; data?: Schemas['Problem'] };
}

/** JSON-RPC over one WebSocket. Closing it cancels what is under way. */
export class Socket {
  readonly opened: Promise<void>;
  readonly closed: Promise<void>;
  private readonly socket: WebSocket;
  private readonly waiting = new Map<number, { resolve(result: never): void; reject(error: Error): void }>();
  private readonly heartbeat = setInterval(() => this.beat(), HEARTBEAT_MS);
  private announceClosed?: () => void;
  private heard = true;
  private lastId = 0;

  constructor(private readonly onEvent?: (event: ServerEvent) => void) {
    const url = apiUrl('ws');
    url.protocol = url.protocol.replace('http', 'ws');
    if (chosenName.peek()) url.searchParams.set('user', chosenName.peek());
    this.socket = new WebSocket(url);
    this.socket.onmessage = ({ data }) => this.receive(JSON.parse(data));
    this.socket.onclose = () => this.close();
    this.closed = new Promise((resolve) => (this.announceClosed = resolve));
    this.opened = new Promise((resolve, reject) => {
      this.socket.onopen = () => resolve();
      void this.closed.then(() => reject(new ApiError('offline', OFFLINE)));
    });
  }

  call<M extends Method>(method: M, params: Params<M>, scope?: Scope): Promise<Result<M>> {
    return new Promise((resolve, reject) => {
      if (this.socket.readyState !== WebSocket.OPEN) return reject(new ApiError('offline', OFFLINE));
      const id = ++this.lastId;
      this.waiting.set(id, { resolve, reject });
      this.socket.send(JSON.stringify({ jsonrpc: '2.0', id, method, params: { ...params, ...scope } }));
    });
  }

  close() {
    clearInterval(this.heartbeat);
    this.socket.close();
    for (const { reject } of this.waiting.values()) reject(new ApiError('offline', OFFLINE));
    this.waiting.clear();
    this.announceClosed?.();
  }

  private beat() {
    if (!this.heard) return this.close();
    this.heard = false;
    this.call('whoami', {}).catch(() => undefined);
  }

  private receive({ id = 0, method, params, result, error }: Message) {
    this.heard = true;
    if (method === 'event') return this.onEvent?.(params);
    const caller = this.waiting.get(id);
    this.waiting.delete(id);
    if (error) caller?.reject(new ApiError(error.data?.code ?? 'bad_request', error.message));
    else caller?.resolve(result);
  }
}
