// A project can move, so a path inside it counts from its root.
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { attempt } from '../errors/errors.js';
import { unobserved } from './unobserved.js';

/** No path can hold it. */
const ROOT = '\0root';

const projects = new Map<string, string>();

/** The nearest folder with a `package.json`, else the script's own. */
export function projectOf(scriptFolder: string): string {
  if (!projects.has(scriptFolder)) {
    let folder = scriptFolder;
    while (folder !== dirname(folder) && !unobserved(() => existsSync(join(folder, 'package.json'))))
      folder = dirname(folder);
    projects.set(scriptFolder, folder === dirname(folder) ? scriptFolder : folder);
  }
  return projects.get(scriptFolder)!;
}

const patterns = new Map<string, { spellings: string[]; pattern?: RegExp }>();

/** How text may spell a folder: as it is, and as in a file URL. */
export function spellingsOf(folder: string): string[] {
  if (!patterns.has(folder)) {
    const isPlain = /^[\w/.-]*$/.test(folder);
    const spellings = isPlain
      ? [folder]
      : [folder, folder.replaceAll('\\', '/'), pathToFileURL(folder).pathname];
    patterns.set(folder, { spellings: folder === dirname(folder) ? [] : [...new Set(spellings)] });
  }
  return patterns.get(folder)!.spellings;
}

/** The text with a mark wherever it names the root. `found` gets each such path, from the root. */
export function withoutRoot(text: string, root: string, found: Set<string>): string {
  // No spelling is shorter, and most cells of a table are.
  if (text.length < root.length) return text;
  const spellings = spellingsOf(root);
  if (!spellings.some((spelling) => text.includes(spelling))) return text;
  const escaped = spellings.map((spelling) => spelling.replace(/[^\w/]/g, '\\$&')).join('|');
  const pattern = (patterns.get(root)!.pattern ??= new RegExp(
    `(^|file://|[\\s'"=:,(])(?:${escaped})(?=([\\\\/][^'"\\n]*)|['"\\n]|$)`,
    'g',
  ));
  return text.replace(pattern, (_, lead: string, rest = '') => {
    found.add(`.${(lead === 'file://' && attempt(() => decodeURI(rest as string))) || rest}`);
    return lead + ROOT;
  });
}
