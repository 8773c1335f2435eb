import { attempt, codeOf, FetchkeepError, messageOf } from '../../errors.js';
import { load } from '../../load.js';
import { CircuitBreaker } from '../circuit-breaker.js';

interface Client {
  isOpen: boolean;
  on(event: 'error', listener: () => void): void;
  connect(): Promise<unknown>;
  sendCommand(command: (string | Buffer)[], options: object): Promise<unknown>;
  unref(): void;
  destroy(): void;
}

/** Bulk strings (`$` in the protocol) arrive as Buffers. */
const AS_BUFFERS = { typeMapping: { ['$'.charCodeAt(0)]: Buffer } };

const IN_CLUSTER = /^(MOVED|ASK|CROSSSLOT|CLUSTERDOWN) |not allowed in cluster mode/;

export function redisLabel(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}

/** Connects on demand, gives up quickly, and never keeps the process alive by itself. */
export class RedisConnection {
  private readonly url: string;
  private readonly breaker: CircuitBreaker;
  private current?: { client: Client; ready: Promise<unknown> };

  constructor(url: string, restMs = 5000) {
    this.url = url;
    this.breaker = new CircuitBreaker('Redis', 1500, restMs);
  }

  private connect(): { client: Client; ready: Promise<unknown> } {
    if (this.current?.client.isOpen) return this.current;
    const { createClient } = load('@keyv/redis') as { createClient: (options: object) => Client };
    const client = createClient({
      url: this.url,
      socket: { reconnectStrategy: false, connectTimeout: 5000 },
    });
    // The command that was under way rejects with the same error.
    client.on('error', () => undefined);
    client.unref();
    return (this.current = { client, ready: client.connect() });
  }

  async send<T>(command: (string | Buffer)[], bytes: number | Promise<number> = 0): Promise<T> {
    try {
      return await this.breaker.run(async () => {
        const { client, ready } = this.connect();
        await ready;
        return (await client.sendCommand(command, AS_BUFFERS)) as T;
      }, bytes);
    } catch (error) {
      if (codeOf(error) === 'STORE_FAILED') attempt(() => this.current?.client.destroy());
      const problem = IN_CLUSTER.test(messageOf(error))
        ? 'it is a Redis cluster, which fetchkeep cannot use. Give the URL of a single server'
        : messageOf(error);
      // No `cause`: the client's errors may hold the URL with its password.
      throw new FetchkeepError('STORE_FAILED', `${redisLabel(this.url)}: ${problem}`);
    }
  }
}
