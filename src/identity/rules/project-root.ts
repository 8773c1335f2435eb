// A path inside the project counts from the project's root, and so does the folder of code that asks where it lies.
import { dirname, relative } from 'node:path';
import { projectOf, withoutRoot } from '../../disk/project.js';
import { type AnyFunction, sourceOf } from '../../objects/shapes.js';
import type { Context, Rule } from './rule.js';

const ASKS_WHERE = /import[._]meta|__(dir|file)name/;

/** For a function that asks where it lies. Its twin in another folder would read other files. */
export function folderOf(fn: AnyFunction, { program, paths }: Context): string | undefined {
  const path = ASKS_WHERE.test(sourceOf(fn)) && program.placeInScript(fn)?.script.path;
  if (!path) return undefined;
  const folder = `./${relative(projectOf(program.reader.scriptFolder), dirname(path)).replaceAll('\\', '/')}`;
  paths.add(folder);
  return folder;
}

/** Whether a function may turn a path into something that depends on the location, and does not show it. */
export const mayHashPaths = (fn: AnyFunction): boolean =>
  /createH(ash|mac)|base64|\b(hash|md5|sha\d+|crc32|btoa)\)?\(/.test(sourceOf(fn));

export const projectRoot: Rule = {
  name: 'project-root',
  since: 3,
  replacesPrimitive: (value, { program, paths }) =>
    typeof value === 'string' ? withoutRoot(value, projectOf(program.reader.scriptFolder), paths) : value,
};
