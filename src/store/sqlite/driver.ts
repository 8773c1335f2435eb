import { DATABASE } from '../../disk/folder.js';
import { assertInstalled, load } from '../../platform/load.js';
import type { Driver } from '../types.js';
import { hasBuiltInSqlite } from './built-in.js';

export const driver: Driver = {
  usage: "'sqlite'",
  parse: (value) => (typeof value === 'string' && /^sqlite$/i.test(value) ? 'sqlite' : undefined),
  assertInstalled: () => hasBuiltInSqlite() || assertInstalled('@keyv/sqlite', 4, "store: 'sqlite'"),
  whyAsync: () =>
    hasBuiltInSqlite() ? undefined : 'this runtime has no synchronous SQLite, which Node has from 22.13 on',
  local: { option: 'sqlite', file: DATABASE },
  open: (folder) => new (load('#sqlite') as typeof import('./store.js')).SqliteStore(folder),
};
