// Where the script lies does not count.
import { dirname } from 'node:path';
import { LOCATION_NAMES } from '../syntax/compilers.js';
import type { Rule } from './rule.js';

export const LONGEST_PATH = 2000;

export const location: Rule = {
  name: 'location',
  since: 1,
  skipsReference: ({ path: [name = ''] }) => LOCATION_NAMES.test(name),
  replacesPrimitive(value, { isInPackage, program }) {
    if (!isInPackage || typeof value !== 'string' || value.length > LONGEST_PATH) return value;
    const folder = dirname(program.reader.scriptPath ?? '');
    return folder.length > 1 ? value.replaceAll(folder, '.') : value;
  },
};
