// What a package notes of this process does not count: its id, its machine, and the path and version of Node.
import { load } from '../../platform/load.js';
import { LONGEST_PATH } from './location.js';
import type { Rule } from './rule.js';

const hostname = (): string => (load('node:os') as typeof import('node:os')).hostname();

export const processDetails: Rule = {
  name: 'process-details',
  since: 2,
  replacesPrimitive(value, { isInPackage, key }) {
    if (!isInPackage) return value;
    const name = typeof key === 'string' ? key : '';
    if (typeof value === 'number') return value === process.pid && /pid/i.test(name) ? 'this process' : value;
    if (value.length > LONGEST_PATH) return value;
    if (/host/i.test(name) && value === hostname()) return 'this machine';
    return value.replaceAll(process.execPath, 'node').replaceAll(process.versions.node, '');
  },
};
