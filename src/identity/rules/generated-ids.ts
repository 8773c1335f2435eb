// An id that a package makes up in each run does not count.
import { GENERATED_NAMES } from './libraries.js';
import { type Context, GENERATED, type Rule } from './rule.js';

const ID_NAMES = /^[#_$]*((instance|session|client|process)_?)?(id|uid|uuid|guid)$/i;
const SHORTEST_ID = 8;

/** Whether the program could have passed this text in. */
export function mayBeGiven(text: string, { program }: Context): boolean {
  return (
    program.isInUserText(text) ||
    [...process.argv, ...Object.values(process.env)].some((word) => word?.includes(text))
  );
}

export const generatedIds: Rule = {
  name: 'generated-ids',
  since: 2,
  replacesPrimitive(value, position) {
    const { isInPackage, key } = position;
    if (!isInPackage) return value;
    const isId = typeof key === 'string' && ID_NAMES.test(key) && String(value).length >= SHORTEST_ID;
    if (isId && !mayBeGiven(String(value), position)) return GENERATED;
    return typeof value === 'string' ? value.replace(GENERATED_NAMES, '') : value;
  },
};
