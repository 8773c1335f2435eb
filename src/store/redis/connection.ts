import { attempt, codeOf, FetchkeepError, messageOf } from '../../errors/errors.js';
import { load } from '../../platform/load.js';
import { CircuitBreaker } from '../circuit-breaker.js';

interface Client {
  isOpen: boolean;
  on(event: 'error', listener: () => void): void;
  connect(): Promise<unknown>;
  sendCommand(command: (string | Buffer)[], options: object): Promise<unknown>;
  unref(): void;
  destroy(): void;
}

interface Connected {
  client: Client;
  ready: Promise<unknown>;
  isCluster: Promise<boolean>;
}

/** Bulk strings (`$` in the protocol) arrive as Buffers. */
const AS_BUFFERS = { typeMapping: { ['$'.charCodeAt(0)]: Buffer } };

const CLUSTER = 'it is a Redis cluster, which fetchkeep cannot use. Give the URL of a single server';
const IN_CLUSTER = /^(MOVED|ASK|CROSSSLOT|CLUSTERDOWN) |not allowed in cluster mode/;

export function redisLabel(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}

/** Connects on demand, gives up quickly, and never keeps the process alive by itself. */
export class RedisConnection {
  private readonly breaker: CircuitBreaker;
  private current?: Connected;

  constructor(
    private readonly url: string,
    restMs = 5000,
  ) {
    this.breaker = new CircuitBreaker('Redis', 1500, restMs);
  }

  private connect(): Connected {
    if (this.current?.client.isOpen) return this.current;
    const { createClient } = load('@keyv/redis') as { createClient: (options: object) => Client };
    const client = createClient({
      url: this.url,
      socket: { reconnectStrategy: false, connectTimeout: 5000 },
    });
    // The command that was under way rejects with the same error.
    client.on('error', () => undefined);
    client.unref();
    const ready = client.connect();
    // Asked beside the first command, which spares a round trip. A user who may not ask learns it from an error.
    const isCluster = ready
      .then(() => client.sendCommand(['INFO', 'cluster'], {}))
      .then(
        (info) => String(info).includes('cluster_enabled:1'),
        () => false,
      );
    return (this.current = { client, ready, isCluster });
  }

  async send<T>(command: (string | Buffer)[], bytes: number | Promise<number> = 0): Promise<T> {
    try {
      return await this.breaker.run(async () => {
        const { client, ready, isCluster } = this.connect();
        await ready;
        const reply = await client.sendCommand(command, AS_BUFFERS);
        if (await isCluster) throw new Error(CLUSTER);
        return reply as T;
      }, bytes);
    } catch (error) {
      if (codeOf(error) === 'STORE_FAILED') attempt(() => this.current?.client.destroy());
      const problem = IN_CLUSTER.test(messageOf(error)) ? CLUSTER : messageOf(error);
      // No `cause`: the client's errors may hold the URL with its password.
      throw new FetchkeepError('STORE_FAILED', `${redisLabel(this.url)}: ${problem}`);
    }
  }
}
