import type { Driver } from '../types.js';
import { FileStore } from './store.js';

export const driver: Driver = {
  usage: "'files'",
  parse: (value) => (typeof value === 'string' && /^files$/i.test(value) ? 'files' : undefined),
  whyAsync: () => undefined,
  open: (folder) => new FileStore(folder),
};
