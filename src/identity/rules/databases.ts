// A database that runs inside the process is not looked into. It counts by its address and the statements that set it up.
import type { Fields } from '../../objects/shapes.js';
import { DATABASES } from './libraries.js';
import type { Rule } from './rule.js';

export const databases: Rule = {
  name: 'databases',
  since: 3,
  addressOf: (value, packageName) => DATABASES.get(packageName)?.map((key) => (value as Fields)[key]),
};
