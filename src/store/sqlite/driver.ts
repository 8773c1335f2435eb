import { DATABASE } from '../../disk/folder.js';
import { assertInstalled } from '../../load.js';
import type { Driver } from '../types.js';

export const driver: Driver = {
  usage: "'sqlite'",
  parse: (value) => (typeof value === 'string' && /^sqlite$/i.test(value) ? 'sqlite' : undefined),
  assertInstalled: () => assertInstalled('@keyv/sqlite', 4, "store: 'sqlite'"),
  local: { option: 'sqlite', file: DATABASE },
  open: async (folder) => new (await import('./store.js')).SqliteStore(folder),
};
