import { assertInstalled } from '../../platform/load.js';
import type { Driver } from '../types.js';

export const driver: Driver = {
  usage: 'a redis:// URL (with its password percent-encoded)',
  parse: (value) =>
    typeof value === 'string' && /^rediss?:\/\//i.test(value) && URL.canParse(value) ? value : undefined,
  assertInstalled: () => assertInstalled('@keyv/redis', 5, 'A Redis store'),
  whyAsync: () => 'Redis answers over the network',
  open: async (_folder, url) => new (await import('./store.js')).RedisStore(url as string),
};
