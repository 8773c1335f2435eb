import { setMaxListeners } from 'node:events';
import type { Dispatcher } from 'undici';
import { mostTransfers } from '../../disk/descriptors.js';
import { FetchkeepError } from '../../errors/errors.js';
import { load, provideRequire } from '../../platform/load.js';
import type { Fields } from '../../objects/shapes.js';
import type { HttpSettings } from '../types.js';

type Undici = typeof import('undici');

const PROXY_VARIABLES = ['http_proxy', 'HTTP_PROXY', 'https_proxy', 'HTTPS_PROXY'];
const GLOBAL_DISPATCHERS = [1, 2].map((version) => Symbol.for(`undici.globalDispatcher.${version}`));
/** As long as the standard `fetch` waits for a connection. */
const CONNECT_MS = 10_000;

let undici: Undici | undefined;

/** Undici makes itself the dispatcher of the global `fetch` if there is none yet, so the runtime's own goes first. */
export function loadUndici(): Undici {
  if (undici) return undici;
  new Headers();
  const globals = globalThis as Fields;
  const before = GLOBAL_DISPATCHERS.map((symbol) => globals[symbol]);
  provideRequire();
  // Bun answers the bare name with a stub of its own.
  undici = load('undici/index.js') as Undici;
  GLOBAL_DISPATCHERS.forEach((symbol, index) => before[index] && Reflect.set(globals, symbol, before[index]));
  return undici;
}

function proxies(): string[] {
  return PROXY_VARIABLES.map((name) => {
    const value = process.env[name]?.trim() ?? '';
    const url = value && !value.includes('://') ? `http://${value}` : value;
    if (url && !URL.canParse(url))
      throw new FetchkeepError(
        'INVALID_REQUEST',
        `${name} is not a URL. Set it to one such as http://proxy:3128.`,
      );
    return url;
  });
}

/** An undici agent, and a count of its sockets. Undici can neither bound the idle ones nor stop one that is connecting. */
class Connections {
  readonly agent: Dispatcher;
  readonly proxies: string;
  isRetired = false;
  private readonly closer = new AbortController();
  private readonly origins = new Map<string, { active: number; sockets: number }>();
  private active = 0;
  private sockets = 0;

  constructor(urls: string[], timeout: number) {
    const { Agent, EnvHttpProxyAgent } = loadUndici();
    const connect = { timeout, signal: this.closer.signal };
    setMaxListeners(0, connect.signal);
    const [httpProxy, httpsProxy] = [urls[0] || urls[1] || '', urls[2] || urls[3] || ''];
    this.proxies = urls.join();
    // Proxies often allow a tunnel only to port 443, so plain HTTP is forwarded.
    const options = {
      httpProxy,
      httpsProxy,
      proxyTunnel: false,
      connect,
      proxyTls: connect,
      requestTls: connect,
    };
    this.agent = httpProxy || httpsProxy ? new EnvHttpProxyAgent(options) : new Agent({ connect });
  }

  /** Its idle sockets close now, and all others once its requests are over. */
  retire(): void {
    if (!this.isRetired) this.agent.close().catch(() => undefined);
    this.isRetired = true;
    if (this.active === 0) this.closer.abort();
  }

  use(origin: string): (wasAborted: boolean) => void {
    const counts = this.origins.get(origin) ?? { active: 0, sockets: 0 };
    this.origins.set(origin, counts);
    if (++counts.active > counts.sockets) [counts.sockets, this.sockets] = [counts.active, this.sockets + 1];
    this.active++;
    return (wasAborted) => {
      counts.active--;
      this.active--;
      if (wasAborted || this.isRetired || this.sockets > 2 * mostTransfers()) this.retire();
    };
  }
}

const byTimeout = new Map<number, Connections>();

/** The agent for one request. `release` is called once, when it is over. A `timeout` replaces the limit on connecting. */
export function borrowAgent(
  origin: string,
  { dispatcher, timeout }: HttpSettings,
): { agent: Dispatcher; release?: (wasAborted: boolean) => void } {
  if (dispatcher) return { agent: dispatcher as Dispatcher };
  const [urls, connectMs] = [proxies(), timeout === undefined ? CONNECT_MS : 0];
  let connections = byTimeout.get(connectMs);
  if (!connections || connections.isRetired || connections.proxies !== urls.join()) {
    connections?.retire();
    byTimeout.set(connectMs, (connections = new Connections(urls, connectMs)));
  }
  return { agent: connections.agent, release: connections.use(origin) };
}
