// What `stat` or `readdir` has said of a file counts by its kind and size, and by the other facts that the program names.
import type { Fields } from '../../objects/shapes.js';
import type { InspectorCache } from '../runtime/inspector-cache.js';

/** The bits of `mode` that say whether it is a file, a folder or a link. */
const KIND = 0o170000;

/** Nothing for another object of Node's. The times and the inode differ in each checkout, so they do not always count. */
export function factsOfFile(
  program: InspectorCache,
  value: object,
  className: string,
): unknown[] | undefined {
  const fields = value as Fields;
  const isNamed = (key: string): boolean => {
    const word = new RegExp(`\\b${key.replace(/[MN]s$/, '')}([MN]s)?\\b`);
    return program.reader.scripts?.users().some(({ source }) => word.test(source)) ?? true;
  };
  if (className === 'Dirent')
    return [
      fields.name,
      fields.parentPath,
      ...Object.getOwnPropertySymbols(value).map((key) => fields[key as never]),
    ];
  if (!/^(BigInt)?Stats$/.test(className)) return undefined;
  // The dates are made from the numbers, and only when they are first read.
  const named = Object.keys(value).filter((key) => !key.endsWith('time') && isNamed(key));
  return [Number(fields.mode) & KIND, fields.size, ...named.map((key) => `${key} ${String(fields[key])}`)];
}
